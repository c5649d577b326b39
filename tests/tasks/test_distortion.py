import numpy as np
import pytest
import torch
from sklearn.kernel_ridge import KernelRidge

from tests.loaders import load_cases
from tests.tasks.synthetic import fit
from vi2d.data import Cases, CaseSplit, DataConfig
from vi2d.tasks.classification import probes
from vi2d.tasks.classification.cases import FlatCases
from vi2d.tasks.classification.distortion import Distortion, bearable
from vi2d.training.checkpoint import checksum

STEPS = np.arange(48)


def pulse(at):
    return np.exp(-(((STEPS - at) / 2) ** 2))


def wave(speed, random):
    return np.sin(speed * STEPS + random.uniform(0, 2 * np.pi))


# A case of each class, and whether the classes bear (warps and shifts, gains and offsets).
CLASSES = {
    "when": (lambda label, random: pulse(22 + 2 * label), (False, True)),
    "how far apart": (
        lambda label, random: pulse(at := random.uniform(8, 16)) + pulse(at + 20 + 2 * label),
        (False, True),
    ),
    "two of four": (
        lambda label, random: pulse(22 + 2 * label) if label < 2 else wave(label / 3, random),
        (False, True),
    ),
    "how large": (lambda label, random: wave(0.5, random) * (1 + 0.15 * label), (True, False)),
    "early or late": (lambda label, random: pulse(10 + 28 * label), (True, True)),
    "what shape": (lambda label, random: wave(0.3 + 0.6 * label, random), (True, True)),
    "nothing": (lambda label, random: 0 * STEPS, (True, True)),
}


def labelled(name, count=32, seed=0):
    random, labels = np.random.default_rng(seed), np.arange(count) % (4 if name == "two of four" else 2)
    values = [CLASSES[name][0](label, random)[:, None] + random.normal(0, 0.03, (48, 1)) for label in labels]
    return Cases(values, ["x"], list(map(str, labels)))


def bearable_for(cases, strength=1.5):
    steps = np.concatenate(cases.values)
    flat = FlatCases(cases.values, steps.mean(0), steps.std(0))
    return bearable(strength, flat, np.unique(cases.labels, return_inverse=True)[1], len(cases.values[0]))


@pytest.mark.parametrize("name", CLASSES)
def test_only_the_kind_of_distortion_that_confuses_classes_is_weakened(name):
    found = bearable_for(labelled(name))
    assert (found.timing == 1.5, found.size == 1.5) == CLASSES[name][1]


def test_classes_that_differ_in_timing_are_learned_with_a_note():
    split = CaseSplit(labelled("when"), labelled("when", 100, seed=1))
    losses, notes, keys = [], [], {"train.steps": 80, "task.filters": False}
    for fixed in (None, True):
        task, model, _ = fit("classification", split, keys | {"task.fixed_augment": fixed})
        losses.append(task.evaluate(model, split)[0].metrics["log_loss"])
        notes.append(["in time. A strength of task.augment=1.5" in note for note in model.notes])
    assert losses[0] < 0.2 < 0.5 < losses[1]  # guessing gives 0.69
    assert notes == [[True], []]


def test_data_that_bears_the_distortion_trains_exactly_as_without_the_trial():
    split = CaseSplit(labelled("what shape"), labelled("what shape"))
    tried, fixed = (
        fit("classification", split, {"train.steps": 2, "task.fixed_augment": fixed})[1]
        for fixed in (None, True)
    )
    assert checksum(tried.state_dict()) == checksum(fixed.state_dict())


@pytest.mark.parametrize("shape", [(1, 1), (2, 40), (300, 1)])
def test_constant_cases_of_any_shape_keep_the_strength(shape):
    flat = FlatCases([np.zeros(shape)] * 8, np.zeros(shape[1]), np.ones(shape[1]))
    assert bearable(1.5, flat, np.arange(8) % 2, shape[0]) == Distortion(1.5, 1.5)


def test_a_probes_scores_equal_refitting_without_the_cases_copies():
    torch.manual_seed(0)
    values, labels = torch.randn(18, 5), torch.arange(6) % 3
    scores = probes.left_out_scores(values, values, labels)[0]
    centred = (values - values.mean(0)).double().numpy()
    centred /= np.sqrt((centred**2).sum(1).mean())
    targets, owners = np.eye(3)[labels].repeat(3, 0) / 6 - 1 / 18, np.arange(6).repeat(3)
    for case in range(6):
        peer = KernelRidge(alpha=probes.PENALTIES[0]).fit(centred[owners != case], targets[owners != case])
        np.testing.assert_allclose(scores[case], peer.predict(centred[owners == case]), atol=1e-6)


@pytest.mark.parametrize("name", ["Handwriting", "Libras", "NATOPS"])
def test_the_uea_sets_nearest_to_the_limit_keep_the_full_strength(name, real_data):
    split = load_cases(DataConfig("uea", root=str(real_data), name=name)).entities[name]()
    assert bearable_for(split.train) == Distortion(1.5, 1.5)
