def template_workbook(problem):
    raise NotImplementedError
