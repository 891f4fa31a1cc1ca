import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_python_examples_run(monkeypatch):
    monkeypatch.chdir(ROOT)
    examples = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text("utf-8"), re.S
    )
    names = {}
    for example in examples:
        exec(example, names)
    assert names["result"].cost > 0
