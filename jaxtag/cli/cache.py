"""Where the command line keeps compiled programs between runs."""

import os
import sys
from pathlib import Path

from jaxtag.cli.terminal import mention


def cache_folder() -> Path | None:
    """This user's folder, by the platform's habit. None if the cache is turned off, or there is no home."""
    if os.environ.get("JAXTAG_NO_CACHE", "").lower() not in ("", "0", "false", "no"):
        return None
    if chosen := os.environ.get("JAXTAG_CACHE_DIR"):
        return Path(os.path.expanduser(chosen))
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME", "")
    if not os.path.isabs(base):  # the XDG specification says to ignore a relative path
        usual = {"darwin": "~/Library/Caches", "win32": "~/AppData/Local"}.get(sys.platform, "~/.cache")
        base = os.path.expanduser(usual)
    return Path(base) / "jaxtag" if os.path.isabs(base) else None


def use_cache(no_cache: bool) -> None:
    """Call before the first fit. A cache that cannot be used only makes the run slower."""
    import jax

    from jaxtag.optimize.compiling import keep_programs

    folder = None if no_cache else cache_folder()
    if keep_programs(folder):
        # A program that came from JAX's own cache would be kept without its machine code.
        jax.config.update("jax_enable_compilation_cache", False)
    elif folder is not None and (os.path.exists(folder) or os.environ.get("JAXTAG_CACHE_DIR")):
        mention(
            f"Note: compiled programs are not kept in {folder}, since it is not a folder that you alone can "
            "write to. Make it private (chmod 700), choose another with JAXTAG_CACHE_DIR, or use --no-cache."
        )
