"""Sentences about several groups at once."""

from collections.abc import Mapping, Sequence

from apcreg.reporting._groups import Group
from apcreg.reporting._words import capital, plain, series

_MOST_NAMED = 4


def headed(label: str, text: str) -> str:
    """A sentence or a caption, led by the group that it is about."""
    if not label:
        return capital(text)
    is_name = text[1:2].isupper()
    return f"{capital(label)}: {text if is_name else text[:1].lower() + text[1:]}"


def names_of(groups: Sequence[Group]) -> tuple[str, list[str]]:
    """What the groups' labels have in common, and the rest of each."""
    words = groups[0].words
    shared = [name for name in words if all(group.words.get(name) == words[name] for group in groups)]
    own = [", ".join(word for name, word in x.words.items() if name not in shared) for x in groups]
    return ", ".join(words[name] for name in shared), own


def sentence_of(lead: str, clauses: Mapping[Group, str]) -> str:
    """Such as "All cancers: the rate fell by 1% for women and rose by 2% for men."."""
    return headed(names_of(list(clauses))[0], f"{lead} {for_each(clauses)}.")


def for_each(texts: Mapping[Group, str]) -> str:
    """Such as "12 for women and 15 for men", where the rest of the groups' labels has been said."""
    names, own = names_of(list(texts))[1], list(texts.values())
    if len(own) > 1 and len(set(own)) == 1:
        return f"{own[0]} for {series(names)} alike"
    for verb in ("rose", "fell"):
        if all(text.startswith(f"{verb} by") for text in own):
            own[1:] = [text.removeprefix(f"{verb} ").replace(" a year", "") for text in own[1:]]
    return series([f"{text} for {name}" if name else text for text, name in zip(own, names, strict=True)])


def gathered(texts: Mapping[Group, Sequence[str]]) -> list[str]:
    """Each sentence once, headed by the groups that it holds for unless it holds for all."""
    holders: dict[str, list[str]] = {}
    for group, own in texts.items():
        for text in own:
            holders.setdefault(text, []).append(group.label or group.title)
    sentences = []
    for text, labels in holders.items():
        more = f" and {len(labels) - _MOST_NAMED} more" if len(labels) > _MOST_NAMED else ""
        is_of_all = len(labels) == len(texts) and (len(labels) > 1 or not next(iter(texts)).label)
        sentences.append(text if is_of_all else headed("; ".join(labels[:_MOST_NAMED]) + more, text))
    return sentences


def first_of(doubts: Sequence[str]) -> str:
    """The doubt that stands before a finding on the first screen, which has room for one."""
    return plain(doubts[0]) + ' "More" has further cautions.' * (len(doubts) > 1) if doubts else ""


def with_times(texts: Mapping[Group, str], times: Mapping[Group, str]) -> tuple[dict[Group, str], str]:
    """The time that all have, or else none, and each text with its own."""
    if len(set(times.values())) == 1:
        return dict(texts), next(iter(times.values()))
    return {group: f"{text} ({times[group]})" for group, text in texts.items()}, ""
