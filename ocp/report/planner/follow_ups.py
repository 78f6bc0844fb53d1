"""What a check in SUMO, a stress test and a search for measures add to their result's report."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ocp.errors import InputError
from ocp.files.case.case_writer import CASE_FILES
from ocp.files.io.documents import read_document, write_document
from ocp.files.results.result_file import digests
from ocp.report.parts.blocks import Alert, Block, Table

# Each is also the name of its folder within the result's.
CHECK, STRESS, CONTRAFLOW, MEASURES = KINDS = "check", "stress", "contraflow", "measures"
FINDINGS_FILE = "findings.json"
_BLOCKS = {"alert": Alert, "table": Table}


@dataclass(frozen=True)
class FollowUp:
    """Paragraphs, alerts and tables, and the ids of any links to mark on the map."""

    blocks: Sequence[Block]
    links: Sequence[str] = ()


def fingerprint(folder: Path) -> str:
    """What stands for the case and the plan in a result's folder."""
    found = digests(folder, [name for name in (*CASE_FILES, "plan.csv") if (folder / name).is_file()])
    return hashlib.sha256(repr(sorted(found.items())).encode()).hexdigest()


def write_follow_up(follow_up: FollowUp, about: str, folder: Path) -> None:
    """Store it in a staging folder, with the fingerprint of the result that it is about."""
    blocks = [
        block if isinstance(block, str) else {type(block).__name__.lower(): vars(block)} for block in follow_up.blocks
    ]
    write_document(folder / FINDINGS_FILE, "findings", {"about": about, "blocks": blocks, "links": follow_up.links})


def read_follow_ups(folder: Path, about: str) -> dict[str, FollowUp]:
    """Those within a result's folder, by kind. One about an earlier case or plan says nothing about this one."""
    found = {}
    for kind in (kind for kind in KINDS if (folder / kind / FINDINGS_FILE).is_file()):
        path = folder / kind / FINDINGS_FILE
        try:
            if (data := read_document(path, "findings"))["about"] == about:
                found[kind] = FollowUp([_block(entry) for entry in data["blocks"]], list(map(str, data["links"])))
        except (InputError, LookupError, TypeError, ValueError, AttributeError):
            # The result itself is sound, and must not be held up by this.
            found[kind] = FollowUp([Alert("Not readable", f"{kind}/{FINDINGS_FILE} is damaged. Run ocp {kind} again.")])
    return found


def _block(entry: str | dict[str, dict[str, object]]) -> Block:
    if isinstance(entry, str):
        return entry
    ((kind, parts),) = entry.items()
    block: Alert | Table = _BLOCKS[kind](**parts)
    if isinstance(block, Alert):
        texts = [block.title, block.text]
    else:
        texts = [block.note, block.folded, *block.header, *(cell for row in block.rows for cell in row)]
        texts += [str(int(column)) for column in block.text_columns]
    if not all(isinstance(text, str) for text in texts):
        raise TypeError
    return block
