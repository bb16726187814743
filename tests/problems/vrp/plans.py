from agileopt.problems.vrp.model.plan import plan_of_rows


def solution_of_routes(instance, routes, rows):
    return plan_of_rows(instance, routes, rows).solution({})
