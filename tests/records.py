"""Short ways to what a public model's record can do."""

from jaxtag.api.records import record_of


def table_of(model):
    problem = record_of(model)
    return problem.capabilities.table(problem, None)


def sampler_of(model, point, method, cluster):
    problem = record_of(model)
    return problem.capabilities.simulation.sampler(problem, point, method, cluster)


def cautions_of(model, point):
    problem = record_of(model)
    return problem.capabilities.checks.after(problem, point)
