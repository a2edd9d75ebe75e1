"""A run's directory: what lies where, and how it is written so that nothing is ever lost."""

import errno
import filecmp
import itertools
import logging
import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

from fwi_hpc import io
from fwi_hpc.config.stages import folder_name
from fwi_hpc.domain import InputError
from fwi_hpc.io.outputs import RUN, move_aside
from fwi_hpc.io.placing import Provenance
from fwi_hpc.io.run_files import (
    ANNEX,
    APPRAISAL,
    CHECKPOINT,
    CONFIG,
    DAMAGED,
    ENTRIES,
    FIGURES,
    GATHERS,
    IMAGE,
    INDEX,
    MODELS,
    PREVIOUS,
    RESULT,
    SHEAR,
)
from fwi_hpc.io.writer import write_gathers, write_section
from fwi_hpc.methods.base import Outcome
from fwi_hpc.workflow.store import checkpoint
from fwi_hpc.workflow.store.annex import Annex
from fwi_hpc.workflow.store.checkpoint import Checkpoint
from fwi_hpc.workflow.store.lock import Lock
from fwi_hpc.workflow.store.status import LOCK, read_status

log = logging.getLogger(__name__)

_CHECKSUM = "# The run writes this file anew at each start. CRC32 {:08X}\n"


def cycle_file(stage: str, cycle: int) -> Path:
    """Where a cycle's velocity lies within the directory."""
    return Path(MODELS, folder_name(stage), "cycles", f"vp_{cycle:03}.sgy")


class WriteError(OSError):
    """A run could not write. That is no fault of the input, and the last checkpoint stands."""


class RunDirectory:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.release = version("fwi-hpc")
        self.provenance = Provenance()
        """What its models take over from the input."""
        self._lock = Lock(path / LOCK)
        self._annex = Annex(path / ANNEX)
        self._newest_is_damaged = False

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keeps other runs out. A directory that was made for nothing is removed again."""
        made = [folder for folder in (self.path, *self.path.parents) if not os.path.lexists(folder)]
        with ExitStack() as stack:
            stack.callback(_remove_if_empty, made)
            try:
                self.path.mkdir(parents=True, exist_ok=True)
                stack.enter_context(self._lock)
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT):
                    raise WriteError(
                        f"{self.path} cannot be written: {error.strerror}. Free some space, and "
                        "give the same command."
                    ) from None
                raise InputError(
                    f"{self.path} cannot hold the run: {error.strerror}. Choose another --out."
                ) from None
            # By the end, `fwi-hpc report` has renamed any of these that it is writing now.
            stack.callback(_remove, self._partial_files())
            yield

    def _partial_files(self) -> list[Path]:
        """What a process leaves behind that is killed as it writes."""
        patterns = [f"{folder}/**/*.partial" for folder in (APPRAISAL, FIGURES, MODELS)]
        patterns += [f"{dot}{name}*.partial" for name in ENTRIES for dot in ("", ".")]
        return [file for pattern in patterns for file in self.path.glob(pattern)]

    def entries(self) -> list[Path]:
        return [self.path / name for name in ENTRIES if os.path.lexists(self.path / name)]

    def is_complete(self) -> bool:
        """Whether a run that reached its end also wrote its last files, and they are still here."""
        try:
            return read_status(self.path)["state"] == "finished" and (self.path / RESULT).exists()
        except InputError:
            return False

    def holding(self, files: Iterable[Path]) -> Path | None:
        """The first of these files that a run here would overwrite or move."""
        own = {self.path.resolve() / name for name in ENTRIES}
        return next((f for f in files if own & {f.resolve(), *f.resolve().parents}), None)

    def load(self) -> Checkpoint | None:
        """The newest checkpoint that is whole. It changes no file."""
        faults = []
        for path in (self.path / CHECKPOINT, self.path / PREVIOUS):
            try:
                found = checkpoint.decode(path.read_bytes(), self._annex)
            except FileNotFoundError:
                continue
            except PermissionError as error:
                raise InputError(f"{path} cannot be read: {error.strerror}.") from None
            except (checkpoint.DamagedError, OSError) as error:
                faults.append(f"{path} is damaged ({error})")
            except checkpoint.NewerFormatError as error:
                raise InputError(
                    f"{path} has format {error.args[0]}, from the newer fwi-hpc {error.args[1]}; "
                    f"this is {self.release}, which reads up to format {checkpoint.FORMAT}. "
                    "Upgrade fwi-hpc, or start again with --fresh."
                ) from None
            else:
                if faults:
                    log.warning(f"{faults[0]}, so the run falls back on the checkpoint before.")
                    self._newest_is_damaged = True
                return found
        if faults:
            raise InputError(
                f"{' and '.join(faults)}. Restore a copy, or start again with --fresh; a copy of "
                f"a model in {self.path / MODELS} can be the new start."
            )
        return None

    def move_aside(self) -> Path:
        """Moves the run to a new folder beside this one, or else inside it. Other files stay."""
        here = self.path.resolve()
        beside = os.access(here.parent, os.W_OK) and not here.is_mount()
        stem = here.with_name(f"{here.name}.old") if beside else here / "old"
        names = (Path(f"{stem}-{number}") for number in itertools.count(1))
        aside = next(name for name in names if not os.path.lexists(name))
        with self._writing(aside):
            aside.mkdir()
            for entry in self.entries():
                entry.rename(aside / entry.name)
        return aside

    def save(self, moment: Checkpoint) -> None:
        """Written aside, synced and renamed; the checkpoint before is kept."""
        newest, annex = self.path / CHECKPOINT, self._annex
        with self._writing(annex.folder):
            if self._newest_is_damaged:
                annex.drop_damaged()
            image = checkpoint.encode(moment, self.release, annex)
            _sync_folder(annex.folder)
        with self._writing(newest), self._partial(newest, image, sync=True) as partial:
            if newest.exists():
                _keep(newest, self.path / (DAMAGED if self._newest_is_damaged else PREVIOUS))
            partial.replace(newest)
            self._newest_is_damaged = False
            _sync_folder(self.path)
            if annex.folder.exists():
                kept = filter(Path.exists, (newest, self.path / PREVIOUS))
                annex.keep_only({n for path in kept for n in checkpoint.annexed(path.read_bytes())})

    def write_text(self, name: str, text: str) -> None:
        """Replaced at once, for readers. It is not synced, as every start writes it anew."""
        path = self.path / name
        with self._writing(path), self._partial(path, text.encode(), sync=False) as partial:
            partial.replace(path)

    def write_index(self, image: memoryview | None) -> None:
        """It only saves the next start some time, so the run goes on without it."""
        if image is not None:
            with suppress(OSError), self._partial(self.path / INDEX, image, sync=False) as partial:
                partial.replace(self.path / INDEX)

    def write_config(self, text: str) -> None:
        """What the user has changed in the one before is kept."""
        path = self.path / CONFIG
        with self._writing(path):
            if path.is_file() and _is_edited(path.read_bytes()):
                move_aside(path)
        self.write_text(CONFIG, _sealed(text.encode()).decode())

    def write_cycle(self, stage: str, cycle: int, outcome: Outcome) -> None:
        self._write_model(self.path / cycle_file(stage, cycle), outcome)

    def write_stage(self, stage: str, outcome: Outcome) -> None:
        folder, model = self.path / MODELS / folder_name(stage), outcome.model
        with self._writing(folder):
            for name, values in (model.properties | outcome.images).items():
                write_section(_own(folder / f"{name}.sgy"), values, model.grid, self.provenance)
            for name, gathers in outcome.gathers.items():
                write_gathers(_own(folder / f"{name}.sgy"), gathers, model.grid, self.provenance)
            if outcome.picks:
                outcome.picks.write(_own(folder / "picks.csv"))
            if outcome.wavelets:
                io.write_wavelets(_own(folder / "wavelets.sgy"), outcome.wavelets)
        self._write_model(folder / RESULT, outcome)

    def write_result(self, outcome: Outcome) -> None:
        """A run that ends with a migration has its image and gathers beside its velocity."""
        with self._writing(self.path / IMAGE):
            if "image" in outcome.images and "gathers" in outcome.gathers:
                grid = outcome.model.grid
                write_section(
                    _own(self.path / IMAGE), outcome.images["image"], grid, self.provenance
                )
                write_gathers(
                    _own(self.path / GATHERS), outcome.gathers["gathers"], grid, self.provenance
                )
            else:
                self._drop_copies(IMAGE, GATHERS)
        if (vs := outcome.model.vs) is not None:
            with self._writing(self.path / SHEAR):
                write_section(_own(self.path / SHEAR), vs, outcome.model.grid, self.provenance)
        self._write_model(self.path / RESULT, outcome)

    def _drop_copies(self, *names: str) -> None:
        """What an earlier end left belongs to another model. Its originals stay under models/."""
        for copy in filter(Path.is_file, (self.path / name for name in names)):
            originals = (self.path / MODELS).glob(f"*/{copy.name}")
            if any(filecmp.cmp(copy, original, shallow=False) for original in originals):
                copy.unlink()

    def _write_model(self, path: Path, outcome: Outcome) -> None:
        with self._writing(path):
            write_section(_own(path), outcome.model.vp, outcome.model.grid, self.provenance)

    @contextmanager
    def _writing(self, path: Path) -> Iterator[None]:
        try:
            self._lock.confirm()
            yield
        except (OSError, InputError) as error:
            cause = error if isinstance(error, OSError) else error.__context__
            reason = getattr(cause, "strerror", None) or error
            raise WriteError(f"{path} could not be written: {reason}") from error

    @contextmanager
    def _partial(self, path: Path, data: bytes | memoryview, sync: bool) -> Iterator[Path]:
        partial = path.with_name(f"{path.name}.partial")
        try:
            with partial.open("wb") as file:
                file.write(data)
                if sync:
                    file.flush()
                    os.fsync(file.fileno())
            yield partial
        finally:
            partial.unlink(missing_ok=True)


def _own(path: Path) -> io.Output:
    return io.Output(path, RUN, "--out")


def _sealed(text: bytes) -> bytes:
    return text + _CHECKSUM.format(zlib.crc32(text)).encode()


def _is_edited(config: bytes) -> bool:
    """An earlier release wrote no checksum, and no comment either."""
    body = config[: -len(_sealed(b""))]
    return config != _sealed(body) and b"#" in config


def _keep(path: Path, copy: Path) -> None:
    """Gives the file a second name, so that its first one is never missing."""
    link = copy.with_name(f"{copy.name}.partial")
    link.unlink(missing_ok=True)
    try:
        os.link(path, link)
    except OSError:  # a file system without hard links
        path.replace(copy)
    else:
        link.replace(copy)
        link.unlink(missing_ok=True)  # a rename between two names of one file leaves both


def _sync_folder(path: Path) -> None:
    with suppress(OSError):  # not every file system syncs folders
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _remove(files: list[Path]) -> None:
    for file in files:
        with suppress(OSError):
            file.unlink()


def _remove_if_empty(folders: list[Path]) -> None:
    with suppress(OSError):
        for folder in folders:
            folder.rmdir()
