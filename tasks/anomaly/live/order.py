"""Which of a feed's rows are new, when stamps may repeat, come late or be wrong."""

from dataclasses import dataclass, field
from itertools import pairwise

# So many rising stamps that are late but have never come show that the stamps before them were wrong.
DOUBTED = 3
KEPT_SPANS = 16
NEXT, AFTER_GAP, BACK, REPEATED, LATE = range(5)


@dataclass
class StampOrder:
    """Remembers which stamps have come, to tell new rows from late and repeated ones.

    spans: the first and last tick of each stretch that came without a gap; the current one is last.
    """

    spans: list[list[float]] = field(default_factory=list)
    doubts: list[float] = field(default_factory=list)

    def judge(self, tick: float, patience: float) -> int:
        """NEXT, AFTER_GAP and BACK are taken. patience: the longest wait that is no gap."""
        spans = self.spans
        if len(spans) == 1 and 0 < tick - spans[0][1] <= patience:
            spans[0][1], self.doubts = tick, []
            return NEXT
        latest = spans[-1][1] if spans else tick - patience
        if any(first <= tick <= last for first, last in spans):
            self.doubts = []
            return REPEATED if tick == latest else LATE
        if tick < latest:
            self.doubts = [*self.doubts, tick] if self.doubts and tick > self.doubts[-1] else [tick]
            if len(self.doubts) < DOUBTED:
                return LATE
        verdict = BACK if tick < latest else AFTER_GAP if tick - latest > patience else NEXT
        if spans and verdict == NEXT:
            spans[-1][1] = tick
        else:
            spans.append([self.doubts[0] if verdict == BACK else tick, tick])
        if len(spans) > KEPT_SPANS:  # the two nearest become one
            first, second = min(pairwise(sorted(spans[:-1])), key=lambda pair: pair[1][0] - pair[0][1])
            first[1] = max(first[1], second[1])
            spans.remove(second)
        self.doubts = []
        return verdict
