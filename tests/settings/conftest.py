from tests.workflow.case import case_fixture  # noqa: F401
