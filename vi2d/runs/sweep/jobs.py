"""A sweep's jobs, with every key checked before any of them starts."""

from dataclasses import dataclass
from pathlib import Path

from vi2d.data.named.fetch import DownloadError
from vi2d.errors import UserError
from vi2d.runs.folder import INCIDENTAL, Identity, file_name, identify, short_digest, was_begun_earlier
from vi2d.runs.former import with_former_defaults
from vi2d.runs.keys import Keys, flatten
from vi2d.runs.resolve import resolve
from vi2d.runs.runner import require_data
from vi2d.runs.sweep.grid import Point
from vi2d.tasks import task_class
from vi2d.tasks.config import Config
from vi2d.tasks.network import Network
from vi2d.training.checkpoint import Weights
from vi2d.training.devices import device_type
from vi2d.training.seeding import seeded

# (length, channels). The real ones are known only once a job has read its data.
_TRIAL_SHAPES = ((96, 2), (1024, 3))


@dataclass
class Job:
    """name: its folder, which follows from its settings alone, so that any later sweep finds it again."""

    name: str
    variant: str | None
    identity: Identity


@dataclass
class Plan:
    """keys: per job's name, what `run` takes. obstacles: why a job's data cannot be had."""

    jobs: list[Job]
    keys: dict[str, Keys]
    obstacles: dict[str, str]
    given: list[str]
    swept: list[str]
    out: Path


def make_plan(points: list[Point], precision: str | None = None) -> Plan:
    """precision: the launcher's, for jobs that name none."""
    given = list(dict.fromkeys(key for point in points for key in point.given))
    swept = list(dict.fromkeys(key for point in points for key in point.swept))
    if key := next((key for key in swept if key in INCIDENTAL), None):
        raise UserError(f"{key} is no part of a job's settings, so it cannot be swept. Give it one value.")
    resolved = [resolve(point.keys) for point in points]
    configs = [config for config, _ in resolved]
    if len({config.out for config in configs}) > 1:
        raise UserError("A sweep has one `out`, in which each job gets a folder. Give it once.")
    for device in {config.device for config in configs}:
        device_type(device)
    for config in {repr((c.task.name, c.backbone, c.head)): c for c in configs}.values():
        try_network(config)
    sources = {_source(config): config for config in configs}
    findings = {source: _try_data(config) for source, config in sources.items()}
    if all(isinstance(finding, str) for finding in findings.values()):
        raise UserError(next(iter(findings.values())))
    found = [findings[_source(config)] for config in configs]  # now, since `identify` rewrites the paths

    for config in configs:
        config.train.precision = config.train.precision or precision
    earlier = [
        with_former_defaults(point.keys, config) for point, config in zip(points, configs, strict=True)
    ]
    for until in sorted({one.until for own in earlier for one in own}, reverse=True):
        former = [
            next(((one.config, one.pretrained) for one in reversed(own) if one.until >= until), now)
            for own, now in zip(earlier, resolved, strict=True)
        ]
        plan = _plan(points, former, found, given, swept)
        if any(was_begun_earlier(plan.out / job.name, job.identity, until) for job in plan.jobs):
            return plan
    return _plan(points, resolved, found, given, swept)


def _plan(
    points: list[Point],
    resolved: list[tuple[Config, Weights | None]],
    findings: list[bool | str],
    given: list[str],
    swept: list[str],
) -> Plan:
    jobs, keys, obstacles = {}, {}, {}
    for point, (config, pretrained), finding in zip(points, resolved, findings, strict=True):
        identity = identify(config, finding is not True, pretrained)
        data = config.data.name or Path(config.data.source).stem
        name = file_name(f"{data[:24]}-{config.backbone.name[:12]}-seed{config.seed}")[:49]
        name += f"-{short_digest(identity, 10)}"
        jobs[name, point.variant] = Job(name, point.variant, identity)
        unstored = {"device": config.device, "train.log_with": config.train.log_with}
        keys[name] = flatten(config.to_dict()) | unstored
        if isinstance(finding, str):
            obstacles[name] = finding
    out = Path(resolved[0][0].out or f"runs/sweep-{short_digest(sorted(keys))}").expanduser()
    return Plan(list(jobs.values()), keys, obstacles, given, swept, out)


def _source(config: Config) -> str:
    return repr((config.task.name, config.data))


def _try_data(config: Config) -> bool | str:
    """Whether the data is a named set; or why its file or download failed, which fails only its jobs."""
    require_data(config)
    try:
        return task_class(config.task.name)(config).load().named
    except UserError as error:
        if Path(config.data.source).expanduser().is_file() or isinstance(error.__cause__, DownloadError):
            return str(error)
        raise


def try_network(config: Config) -> None:
    """Constructors check their own options. An error that no shape changes lies in the keys."""
    messages = set()
    for length, channels in _TRIAL_SHAPES:
        output = (length, channels)[-task_class(config.task.name).output_axes :]
        try:
            with seeded(0):
                Network(config.backbone, config.head, channels, length, output)
        except UserError as error:
            messages.add(str(error))
        except Exception:  # A user's class may need the real shape. If not, its job will show the fault.
            return
        else:
            return
    if len(messages) == 1:
        raise UserError(*messages)
