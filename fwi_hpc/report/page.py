"""report.html: one file that loads nothing, and in which no name can become markup."""

import base64
import hashlib
import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any, TypeAlias, TypeVar

from fwi_hpc.domain import InputError
from fwi_hpc.report import summary
from fwi_hpc.report.chapters import Chapter, Plate, chapters
from fwi_hpc.report.contents import Run
from fwi_hpc.report.pictures import Picture, Slides, addresses
from fwi_hpc.report.verdict import judge

log = logging.getLogger(__name__)

T = TypeVar("T")
#: What came of each plate, by its name and edition: a picture, slides, or why it failed.
Kept: TypeAlias = dict[tuple[str, int], Picture | Slides | str]
#: Like `map`, which it may spread over the ranks.
Spread: TypeAlias = Callable[[Callable[[Plate], Any], list[Plate]], Iterable[Any]]

#: Bytes for the pictures, which leaves the page under 10 MB.
ROOM = 8_500_000
_LONGEST_TEXT = 100_000
_MOST_SENTENCES = 60

_SCRIPT = """
document.querySelectorAll(".slider").forEach((box) => {
  const slider = box.querySelector("input");
  function show() {
    box.querySelectorAll(".frame").forEach((frame, place) => {
      frame.hidden = place !== slider.valueAsNumber;
      if (!frame.hidden) box.querySelector("output").textContent = frame.dataset.name;
    });
  }
  slider.addEventListener("input", show);
  show();
});
"""


def write_report(run: Run, path: Path, folder: Path, kept: Kept, spread: Spread) -> None:
    """Writes the page, and its figures into `folder`. They are `kept` for the next call."""
    page = _Page(run, kept, spread)
    try:
        _replace(path, page.html().encode(errors="replace"))
        folder.mkdir(exist_ok=True)
        saved = {folder / _file_name(name): each for name, each in page.pictures.items()}
        for file, picture in saved.items():
            _replace(file, picture.png)
        for file in set(folder.glob("well-[0-9]*-*.png")) - set(saved):
            file.unlink(missing_ok=True)  # of a well that has been replaced
    except OSError as error:
        raise InputError(
            f"the report cannot be written into {path.parent}: {error.strerror}. Free some space, "
            "or copy the run to a folder of your own."
        ) from None


def _file_name(name: str) -> str:
    return re.sub(r"[^\w-]+", "_", name)[:60] + ".png"


def _replace(path: Path, data: bytes) -> None:
    """A run and the command `report` may write at the same time."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _drawn(plate: Plate) -> Picture | Slides | str:
    try:
        drawn = plate.draw()
        return drawn if isinstance(drawn, Slides) else Picture.of(drawn)
    except Exception as error:
        return f"{type(error).__name__}: {error}"


class _Page:
    """One part that fails leaves a note in its place."""

    def __init__(self, run: Run, kept: Kept, spread: Spread) -> None:
        self._run, self._failures = run, dict[str, str]()
        self._chapters = [each for each in chapters(run) if each.plates or each.absent]
        plates = [plate for chapter in self._chapters for plate in chapter.plates]
        plates += [plate for chapter in self._chapters for plate in chapter.sliders.values()]
        wanted = {(plate.name, plate.edition): plate for plate in plates}
        new = [key for key in wanted if not isinstance(kept.get(key), Picture | Slides)]
        kept.update(zip(new, spread(_drawn, [wanted[key] for key in new]), strict=True))

        self.pictures: dict[str, Picture] = {}
        self._slides: dict[str, Slides] = {}
        for name, edition in wanted:
            match kept[name, edition]:
                case Picture() as picture:
                    self.pictures[name] = picture
                case Slides() as slides:
                    self._slides[name], self.pictures[name] = slides, slides.backdrop
                case failure:
                    self._lack(name, failure)
        frames = [one for each in self._slides.values() for pair in each.pictures for one in pair]
        self._addresses = addresses([*self.pictures.values(), *frames], ROOM)

    def html(self) -> str:
        run = self._run
        sentences = self._attempt("summary", lambda: summary.sentences(run)) or []
        rows = self._attempt("table", lambda: summary.table(run)) or []
        sections = {chapter.title: "\n".join(self._chapter(chapter)) for chapter in self._chapters}
        sections["Time"] = _time(run)
        sections["Configuration"] = f"<pre>{escape(run.config[:_LONGEST_TEXT])}</pre>\n" + _table(
            [list(run.start.versions), list(run.start.versions.values())]
        )
        anchors = {title: title.lower().replace(" ", "-") for title in sections}
        return Template(files(__package__).joinpath("page.html").read_text("utf-8")).substitute(
            name=escape(run.name),
            written=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
            links="".join(f'<a href="#{anchors[title]}">{title}</a>' for title in sections),
            verdict=self._verdict(),
            sentences="\n".join(_tag("li", each) for each in sentences[:_MOST_SENTENCES]),
            table=self._failure("summary") + self._failure("table") + _table(rows),
            sections="\n".join(
                f'<section id="{anchors[title]}"><h2>{title}</h2>\n{body}\n</section>'
                for title, body in sections.items()
            ),
            script=_SCRIPT,
            digest=base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode(),
        )

    def _verdict(self) -> str:
        verdict = self._attempt("verdict", lambda: judge(self._run))
        if verdict is None:
            return self._failure("verdict")
        reasons, advice = (
            "".join(_tag("li", each) for each in texts)
            for texts in (verdict.reasons, verdict.advice)
        )
        advice = advice and f"<h3>What to try next</h3><ul>{advice}</ul>"
        return (
            f'<div id="verdict" class="{verdict.word}"><h2>Verdict: {verdict.word}</h2>'
            f"<ul>{reasons}</ul>{advice}</div>"
        )

    def _attempt(self, name: str, make: Callable[[], T]) -> T | None:
        try:
            return make()
        except Exception as error:
            self._lack(name, f"{type(error).__name__}: {error}")
            return None

    def _lack(self, name: str, why: str) -> None:
        self._failures[name] = f"The report lacks '{name}': {why}"
        log.warning(self._failures[name])

    def _failure(self, name: str) -> str:
        return _tag("p", self._failures[name], "failure") if name in self._failures else ""

    def _chapter(self, chapter: Chapter) -> Iterator[str]:
        yield _tag("p", chapter.guide if chapter.plates else chapter.absent, "guide")
        for plate in chapter.plates:
            picture = self.pictures.get(plate.name)
            yield self._image(picture, plate.name) if picture else self._failure(plate.name)
        for heading, plate in chapter.sliders.items():
            drawn = plate.name in self._slides
            yield self._slider(heading, plate.name) if drawn else self._failure(plate.name)

    def _image(self, picture: Picture, name: str, style: str = "") -> str:
        return f'<img alt="{escape(name)}" style="{style}" src="{self._addresses[picture]}">'

    def _slider(self, heading: str, name: str) -> str:
        slides, key = self._slides[name], name.removesuffix("s")
        places = [
            "left:{:.3%};top:{:.3%};width:{:.3%};height:{:.3%}".format(*box) for box in slides.boxes
        ]
        frames = "\n".join(
            f'<div class="frame" data-name="{escape(label)}" hidden>'
            + "".join(
                self._image(each, "", place) for each, place in zip(pair, places, strict=True)
            )
            + "</div>"
            for label, pair in zip(slides.labels, slides.pictures, strict=True)
        )
        count, backdrop = len(slides.labels), self._image(self.pictures[name], name)
        return (
            f'<h3>{heading}</h3>\n<div class="slider"><p class="controls"><input id="{key}" '
            f'type="range" min="0" max="{count - 1}" value="{slides.first % count}" '
            f'aria-label="{key.capitalize()}"> <output id="{key}-name"></output></p>\n'
            f'<div class="slides">{backdrop}\n{frames}</div></div>'
        )


def _time(run: Run) -> str:
    stages = {f"stage {stage.name}": 0.0 for stage in run.start.stages}
    for row in run.history:
        stages[f"stage {row['stage']}"] = stages.get(f"stage {row['stage']}", 0) + row["seconds"]
    ranks = f", last on {run.status['ranks']} rank(s)" if "ranks" in run.status else ""
    total = f"{sum(run.seconds.values()):.1f} s over all starts{ranks}, before this report."
    return (
        _tag("p", total, "guide") + f'<div class="pair">{_bars(run.seconds)}{_bars(stages)}</div>'
    )


def _bars(seconds: Mapping[str, float]) -> str:
    total = sum(seconds.values()) or 1.0
    rows = "".join(
        f"<tr>{_tag('td', name)}<td>{value:.1f} s</td><td>{value / total:.1%}</td>"
        f'<td class="bar"><div style="width:{max(value, 0) / total:.1%}"></div></td></tr>'
        for name, value in seconds.items()
    )
    return f'<table class="times">{rows}</table>'


def _table(rows: Iterable[list[str]]) -> str:
    lines = (
        "<tr>" + "".join(_tag("td" if place else "th", cell) for cell in row) + "</tr>"
        for place, row in enumerate(rows)
    )
    return f'<div class="wide"><table>{"".join(lines)}</table></div>'


def _tag(name: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{escape(text[:2000])}</{name}>"
