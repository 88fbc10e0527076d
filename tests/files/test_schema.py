import json

import jsonschema
import pytest
import tomli

import optdeds
from optdeds._reading.distributions import SIGNATURES
from optdeds._reading.section import Section
from tests.files.support import LINE, PROBLEMS, ROOT

SCHEMA = json.loads((ROOT / "docs" / "problem.schema.json").read_text(encoding="utf-8"))
VALIDATOR = jsonschema.Draft202012Validator(SCHEMA)


def key_sets(schema):
    """The keys of each table that the schema closes."""
    if isinstance(schema, dict | list):
        if "properties" in schema:
            yield frozenset(schema["properties"])
        for part in schema.values() if isinstance(schema, dict) else schema:
            yield from key_sets(part)


@pytest.mark.parametrize("path", PROBLEMS, ids=lambda path: path.stem)
def test_it_accepts_every_example(path):
    VALIDATOR.validate(tomli.loads(path.read_text(encoding="utf-8")))


def test_it_is_a_schema_that_refuses_slips():
    VALIDATOR.check_schema(SCHEMA)
    assert VALIDATOR.is_valid(tomli.loads(LINE))
    for text in ("", LINE + "server = 2", LINE + "servers = [1]", LINE + "[objective]"):
        assert not VALIDATOR.is_valid(tomli.loads(text))


def test_it_lists_exactly_the_keys_that_the_readers_accept(monkeypatch):
    accepted, expect = set(), Section.expect

    def spy(section, *allowed):
        accepted.add(frozenset(allowed) - {"simulator"})  # Only Python can fill that table.
        expect(section, *allowed)

    monkeypatch.setattr(Section, "expect", spy)
    for path in PROBLEMS:
        optdeds.load(path)
    assert set(key_sets(SCHEMA)) == accepted


def test_its_examples_cover_the_distributions_and_load():
    examples = SCHEMA["$defs"]["time"]["examples"]
    assert {text.partition("(")[0] for text in examples} == set(SIGNATURES)
    optdeds.load({"line": {"stations": {text: {"service": text} for text in examples}}})
