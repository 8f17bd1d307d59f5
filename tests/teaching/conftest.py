import pytest
from classes import cell, write_set


@pytest.fixture
def master(tmp_path):
    """A set that takes no time to run. Its sample is the length of the id."""
    hidden = "### BEGIN HIDDEN TESTS\n{}\n### END HIDDEN TESTS"
    write_set(
        tmp_path, "2_other", cell("# Quite another subject, with other words", "a", code=False)
    )
    return write_set(
        tmp_path,
        "1_roots",
        cell("# Square roots, and how they grow with their argument", "title", code=False),
        cell('student_id: str = "your-id"', "id"),
        cell(
            "import json\n\n\ndef my_sample():\n    return len(student_id)\n\n\nsize = my_sample()",
            "given",
        ),
        cell("Set `root` to the square root of `size`.", "ask", code=False),
        cell("### BEGIN SOLUTION\nroot = size**0.5\n### END SOLUTION", "root", solution=True),
        cell(
            "assert root > 0\n"
            + hidden.format(
                "# Hint: Halve the power.\nassert root == my_sample() ** 0.5, 'SECRET'"
            ),
            "test_root",
            points=2,
        ),
        cell(
            "def twice(x):\n    ### BEGIN SOLUTION\n    return 2 * x\n    ### END SOLUTION",
            "twice",
            solution=True,
        ),
        cell(
            "assert twice(0) == 0\n" + hidden.format("covert = 4321\nassert twice(covert) == 8642"),
            "test_twice",
            points=3,
        ),
        cell("Why does the root grow ever more slowly?", "ask_why", code=False),
        cell(
            "It is concave.\nBEGIN MARK SCHEME\nAll for curvature.\nEND MARK SCHEME",
            "why",
            code=False,
            points=4,
            solution=True,
        ),
    )
