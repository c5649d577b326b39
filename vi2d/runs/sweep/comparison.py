"""The tables for a paper: test scores as sets by models, and the tests over the sets."""

from statistics import fmean

from vi2d.data.names import listed
from vi2d.pages.document import Best, Block, Section, TextTable
from vi2d.pages.figures import format_metric, format_spread
from vi2d.pages.rank_diagram import RankDiagram
from vi2d.pages.scores import best_value
from vi2d.runs.sweep.ranking import Group
from vi2d.runs.sweep.scoreboard import Scoreboard
from vi2d.runs.sweep.significance import LEVEL, Significance, compare
from vi2d.runs.sweep.worker import FAILED, PENDING

_TEST_SCORES = "This compares test scores. To choose a setting, go by the validation loss."


def score_tables(board: Scoreboard) -> list[Section]:
    """One for the task's main metric, and one for each other metric that has a published figure."""
    published = (key for figures in board.published.values() for own in figures.values() for key in own)
    return [_score_table(board, metric) for metric in dict.fromkeys([board.task.headline, *published])]


def _score_table(board: Scoreboard, metric: str) -> Section:
    title, direction, _ = described = board.task.metrics[metric]
    models, (scored, whole) = board.models, _complete(board, metric)
    baselines = {name: board.baselines(name, metric) for name in board.sets}
    names = list(dict.fromkeys(baseline for own in baselines.values() for baseline in own))
    published = {
        name: {paper: own[metric] for paper, own in figures.items() if metric in own}
        for name, figures in board.published.items()
    }
    papers = list(dict.fromkeys(paper for own in published.values() for paper in own))
    scores = {
        name: [_scores(board, name, model, metric) for model in models]
        + [baselines[name].get(baseline, []) for baseline in names]
        for name in board.sets
    }
    n_seeds = {len(values) for own in scores.values() for values in own[: len(models)] if values}
    most_seeds = max(n_seeds, default=0)

    def marked(columns: list[list[float]], texts: list[str]) -> list[str]:
        means = [fmean(values) if values else None for values in columns]
        winner = best_value(described, means)
        is_best = [winner is not None and format_metric(mean) == format_metric(winner) for mean in means]
        return [Best(text) if wins else text for text, wins in zip(texts, is_best, strict=True)]

    rows = []
    for name, own in scores.items():
        texts = [_cell(board.cells.get((name, model)), metric, most_seeds) for model in models]
        texts += map(format_spread, own[len(models) :])
        rows.append([name, *marked(own, texts), *(published[name].get(paper, "-") for paper in papers)])
    totals = []
    if len(whole) > 1:
        columns = zip(*(scores[name] for name in whole), strict=True)
        means = [[fmean(map(fmean, column))] if all(column) else [] for column in columns]
        totals.append([f"Mean of {board.count(len(whole))}", *marked(means, list(map(format_spread, means)))])
    costs = _costs(board, scored, whole)
    headers = [board.noun[0], *models, *names, *(paper.model for paper in papers)]
    totals = [row + [""] * (len(headers) - len(row)) for row in totals + costs]
    kinds = [""] * (1 + len(models)) + ["baseline"] * len(names) + ["published"] * len(papers)

    notes = [_TEST_SCORES]
    if direction:
        notes.append(f"{'Higher' if direction > 0 else 'Lower'} is better, and the best of each row is bold.")
    if most_seeds > 1:
        notes.append(f"Figures are the mean ± the sample standard deviation over {most_seeds} seeds.")
    if len(n_seeds) > 1:
        notes.append("Where fewer have a score, n says how many.")
    if names and len(models) > 1:
        notes.append("If a baseline scored differently beside different models, its best score is shown.")
    if costs:
        over = f", as means over the {board.count(len(whole))} that every model has a score on"
        notes.append(f"The costs are those of one run{over * (len(board.sets) > 1)}.")
    blocks: list[Block] = [TextTable(headers, rows + totals, 1, len(totals), kinds), " ".join(notes)]
    if papers:
        blocks.append("Published figures are only a guide. They are never bold, and enter no mean or test.")
        blocks.append([f"{paper.model}: {paper.source}. {paper.differences}" for paper in papers])
    return Section(f"Test {title} by {board.noun[0]}{_of_whole(board)}", blocks)


def _cell(group: Group | None, metric: str, most_seeds: int) -> str:
    if group is None:
        return "-"
    if values := group.values("metrics", metric):
        return format_spread(values) + f" (n={len(values)})" * (len(values) < most_seeds)
    return next((status for status in (FAILED, PENDING) if any(r.status == status for r in group.rows)), "-")


def _costs(board: Scoreboard, scored: list[str], whole: list[str]) -> list[list[str]]:
    rows = []
    for title, key, form in (
        ("Parameters", "parameters", ",.0f"),
        ("Training seconds", "train_seconds", ",.1f"),
    ):
        cells = dict.fromkeys(board.models, "-")
        for model in scored:
            by_set = [board.cells[name, model].values(key) for name in whole]
            if by_set and all(by_set):
                cells[model] = format(fmean(map(fmean, by_set)), form)
        if set(cells.values()) != {"-"}:
            rows.append([title, *cells.values()])
    return rows


def significance(board: Scoreboard) -> tuple[Section, list[str]]:
    """The tests on the main metric, and what they found in a few sentences."""
    metric = board.task.headline
    title, direction, _ = board.task.metrics[metric]
    heading = f"Do the models differ over the {board.noun[1]}{_of_whole(board)}?"
    models, sets = _complete(board, metric)
    obstacle = None
    if not direction:
        obstacle = f"the task's `metrics` do not say whether a higher {title} is better"
    elif len(models) < 2:
        obstacle = f"fewer than two models have a test {title}"
    elif len(sets) < 2:
        obstacle = (
            f"that needs several {board.noun[1]} with a score for every model, and the sweep has {len(sets)}"
        )
    if obstacle:
        verdict = [f"No test of significance was made: {obstacle}."]
        return Section(heading, [verdict]), verdict

    found = compare(
        {model: [direction * fmean(_scores(board, name, model, metric)) for name in sets] for model in models}
    )
    ranks = ", ".join(f"{model} {rank:.2f}" for model, rank in found.mean_ranks.items())
    over = f"{board.count(len(sets))}{_of_whole(board)}"
    verdict = [f"Mean ranks by test {title} over {over}, 1 being best: {ranks}."]
    verdict += _findings(board, found, len(sets))
    notes = [
        f"Each {board.noun[0]} counts once, with its mean over seeds. p is that of Wilcoxon's two-sided "
        "signed-rank test, which leaves ties out. In the diagram, a bar joins neighbours among which no pair "
        "differs. That does not show that they are equally good."
    ]
    if left_out := [name for name in board.sets if name not in sets]:
        notes.append(f"Left out, since not every model has a score there: {listed(left_out)}.")
    if left_out := [model for model in board.models if model not in models]:
        notes.append(f"Left out for having no score at all: {listed(left_out)}.")
    identities = [board.cells[name, models[0]].identity for name in sets]
    if len({(one["data.source"], one.get("data.name")) for one in identities}) < len(sets):
        notes.append(
            f"The tests take the {board.noun[1]} to be independent. Here several come from the same data, so "
            "the p-values may be too small, and say little about other data."
        )
    pairs = [
        [
            *(pair.first, pair.second, str(pair.wins), str(pair.ties), str(pair.losses)),
            *(f"{pair.p:.3g}", f"{pair.adjusted_p:.3g}", pair.better or "neither"),
        ]
        for pair in found.pairs
    ]
    headers = ["model", "against", "wins", "ties", "losses", "p", "p after Holm", "significantly better"]
    diagram = RankDiagram(found.mean_ranks, found.bars())
    return Section(heading, [verdict, diagram, TextTable(headers, pairs, 2), " ".join(notes)]), verdict


def _findings(board: Scoreboard, found: Significance, n_sets: int) -> list[str]:
    sentences = []
    if found.friedman:
        statistic, p = found.friedman
        sentences.append(
            f"Friedman's test finds {'a' if p < LEVEL else 'no'} difference among the models (chi-squared "
            f"{statistic:.2f} with {len(found.mean_ranks) - 1} degrees of freedom, p = {p:.3g})."
        )
    elif len(found.pairs) == 1:
        sentences.append("Friedman's test needs three models, so Wilcoxon's alone was made.")
    beaten: dict[str, list[str]] = {}
    for pair in found.pairs:
        if pair.better:
            beaten.setdefault(pair.better, []).append(
                pair.second if pair.better == pair.first else pair.first
            )
    tests = f"By Wilcoxon's test with Holm's correction, at the {LEVEL:.0%} level,"
    if beaten:
        claims = (f"{model} is better than {', '.join(others)}" for model, others in beaten.items())
        sentences.append(f"{tests} {'; '.join(claims)}.")
    elif n_sets < found.sets_needed:
        sentences.append(
            f"{board.count(n_sets)} are too few for any pair to differ significantly, however large the "
            f"gaps: with {len(found.mean_ranks)} models that takes at least {found.sets_needed}."
        )
    else:
        sentences.append(f"{tests} no pair differs.")
    return [*sentences, _TEST_SCORES]


def _complete(board: Scoreboard, metric: str) -> tuple[list[str], list[str]]:
    """The models that have any score, and the sets on which all of these have one."""
    models = [one for one in board.models if any(_scores(board, name, one, metric) for name in board.sets)]
    sets = [name for name in board.sets if all(_scores(board, name, model, metric) for model in models)]
    return models, sets if models else []


def _scores(board: Scoreboard, name: str, model: str, metric: str) -> list[float]:
    return group.values("metrics", metric) if (group := board.cells.get((name, model))) else []


def _of_whole(board: Scoreboard) -> str:
    return f" of {board.whole}" if board.whole else ""
