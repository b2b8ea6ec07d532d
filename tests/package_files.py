"""Small files in each package's format, made up for the tests."""

SS3_START = """#V3.30.22
2001 #_StartYr
2003 #_EndYr
2
3 9 # months
2 1 2 10
2 # areas
3 # fleets
1 -1 1 1 0 Trawl
3 1 1 1 0 Survey
1 -1 2 2 0 Line
-999 1 1 5 0.1
2001 0 1 100 0.1
2002 1 1 30 0.1
2002 1 1 10 0.1
2002 7 1 45 0.1
2003 0 1 80 0.1
2001 0 3 20 0.1
2002 0 3 30 0.1
2003 0 3 40 0.1
2003 1 2 99 0.1
-9999 0 0 0 0
"""
SS3_OLD_START = """#V3.24f
2001 2003 2 3 9 1
2 1 2
Trawl%Line%Survey
0.5 0.5 0.5
1 2 1
1 2
0.1 0.1
2 10
0 0
6
50 10 2001 1
50 10 2001 2
40 15 2002 1
45 15 2002 2
40 20 2003 1
40 20 2003 2
"""
SS3_TAGS = """0 0 0 # other data
1 # do tags
2
5
1
4
1 1 2001 1 0 1 3 500
2 2 2002 2 0 0 4 300.5
1 2001 1 1 12
1 2002 1 1 7
1 2002 1 1 2
1 2003 2 3 4
2 2003 1 3 9
"""
SS3_DATA = SS3_START + SS3_TAGS + "0 # morphs\n0\n999\n"
SS3_OLD_DATA = SS3_OLD_START + SS3_TAGS.replace(" 3 4\n", " 2 4\n").replace(" 3 9\n", " 2 9\n") + "0\n999\n"


def ss3_control(version="3.30", prior="0.5 6"):
    rows = [
        (-2, -4),
        (9, -1000),
        (-1, -4),
        (9, -1001),
        (1.5, -4),
        (0.2, -4),
        (0.4, 3),
        (1, -4),
        (0, -4),
        (0, -4),
    ]
    lines = [f"-10 10 {value} 0 {prior} {phase} 0 0 0 0 0 0 0" for value, phase in rows]
    start = f"#V{version}\n1 #_N_Growth_Patterns\n1 #_N_movement_definitions\n1\n1 1 1 2 2 8\n1 # TG_custom\n"
    return start + "\n".join(lines) + "\n-9999 1 0\n999\n"


TAG = """# RELEASE GROUPS    STARTING LENGTH    NUMBER INTERVALS    INTERVAL LENGTH
2 30 3 4
3 1
# 1 - RELEASE REGION YEAR MONTH Tag_program EARLY
1 2010 2
100.5 0 200
30 1 2010 5 6
38 1 2010 5 4
38 2 2010 11 3
# 2 - RELEASE REGION YEAR MONTH Tag_program LATE
2 2010 8
0 150 0
34 2 2010 11 8
"""
FRQ = """2 2 1 2 2010 0 0 4 0 6
1 1
1 2
1
0 0
0 0
0 0
0 0
0 0
1 1 1 1 1 1 1 1
1
5
7 3 30 4 1 0 0 0 0
0 -1
2010 2 1 1 50 -1 1 -1
2010 5 1 1 60 7 1 1 2 3
2010 8 1 1 -1 8 1 -1
2010 11 1 1 55 -1 1 -1
2010 5 1 2 20 3 1 0 0 9
2010 8 1 2 25 3 1 -1
2010 11 1 2 30 3 1 -1
"""
INI = """1007
16
1 0 0 0 0 0 0 0 0 0
2 0 0 0 0 0 0 0 0 0
0.02 0.05
0.5 0.8
0.5 0.6
0.5 0.6
1 2
1 3
1 3
1 0
1 1
1 1
50 80
50 60
50 60
0 0
0 50
8 50
0.4
"""
CASAL2 = """@model
min_age 1
max_age 9
length_bins 20 30 40
time_steps Summer Winter
@categories
format sex.tag
names m,f.none,2001:2002
@time_step Summer
processes M Loss T1 T2
@time_step Winter
processes M Loss
@process M
type mortality_constant_rate
m 0.2
time_step_proportions 0.25 0.75
/* two releases,
   in the two syntaxes */
@process T1
type tag_by_length
years 2001
from m.none f.none
to m.2001 f.2001
initial_mortality 0.1
N 200
table proportions
2001 0.25 0.75
end_table
@process T2
TYPE tag_by_length
years 2002
from tag=none
to format=*.2002
table numbers
year 20 30
2002 0 120 # one class
end_table
@process Loss
type tag_loss
categories tag=2001:2002
tag_loss_rate 0.1
time_step_ratio 0.5 0.5
tag_loss_type double
@observation R1
type tag_recapture_by_length
years 2002:2003
time_step Winter
tagged_categories m.2001 + f.2001
categories *+
detection 0.8
dispersion 3
table recaptured
2002 2 3
2003 0*2
end_table
table scanned
2002 400 600
2003 900 1100
end_table
@observation R2
type tag_recapture_by_length
years 2003
time_step Winter
categories tag=2002+
target_categories *+
detection 0.8
dispersion 3
table recaptured
2003 1.5 4
end_table
table scanned
2003 500 500
end_table
"""
MATRIX = """/* two groups; made up */
recovery matrix group=1;
10 06 03;
   12 05;
100 110;
recovery matrix group=2;
4 2 0;
  7 1;
50 60;
"""
HISTORIES = """110000 10 4;
100100 6 2;
100001 3 0;
100000 81 44;
/* the second
   year */ 001100 12 7;
001001 5 1;
001000 93 52;
"""
SETS = {
    "ss3": {"data": SS3_DATA, "control": ss3_control()},
    "ss3 3.24": {"data": SS3_OLD_DATA, "control": ss3_control("3.24", "0 0.5")},
    "mfcl": {"tag": TAG, "frq": FRQ, "ini": INI},
    "casal2": {"config": CASAL2},
    "matrix": {"matrix": MATRIX},
    "histories": {"histories": HISTORIES},
}


def written(folder, files, **changes):
    """The paths of these files, whose names say nothing of their format. A change is (old, new)."""
    for name, text in files.items():
        old, new = changes.get(name, ("", ""))
        assert old in text
        (folder / name).write_text(text.replace(old, new, 1), encoding="utf-8")
    return [folder / name for name in files]
