"""What the words in a header say."""

import re

from .values import Cell, name_key

_PLAYERS = """player student applicant candidate resident doctor worker user participant pupil
    intern respondent employee mentee person"""
_ARMS = """arm centre center project school hospital firm company companie employer college program
    programme course job site university supervisor mentor position department team"""
SIDE_WORDS = set(_PLAYERS.split()), set(_ARMS.split())
MEAN_WORDS = set("mean reward value utility utilitie score rating outcome result payoff".split())
RANK_WORDS = set("rank ranking order choice priority prioritie".split())
SEAT_WORDS = set("capacity capacitie seat quota place slot cap spot opening".split())
LOWER_WORDS = {"min", "minimum", "lower"}
HEAD_COUNT_WORDS = set("max maximum number no of size group".split()).union(*SIDE_WORDS)
LIKING_WORDS = set("pref preference".split())
ID_WORDS = set("id name no nr number index idx code email mail username unnamed uuid".split())
TIME_WORDS = set(
    "timestamp time date datetime week day month year hour period round step wave trial "
    "iteration episode batch submitted created duration".split()
)
NOTE_WORDS = set("note comment remark feedback description".split())
DETAIL_WORDS = ID_WORDS | TIME_WORDS | NOTE_WORDS
SPREAD_WORDS = set(
    "std stdev stddev sd se sem var variance sigma deviation error err ci count n num sample "
    "weight capacity capacitie seat quota min max".split()
)
_FILLER = set(
    "first last full your address e start end completion modified response submission at other "
    "row stamp 0".split()
).union(*SIDE_WORDS)
_SUMMARY = re.compile(
    r"(?:(?:grand|sub|row|column|col|overall|class|group|weighted) ?)?"
    r"(?:totals?|sum|averages?|avg|mean|median|overall|all|min(?:imum)?|max(?:imum)?|count|std"
    r"|st ?dev|sd|standard deviation|capacity|seats|summe|gesamt\w*|mittelwert|durchschnitt|moyenne"
    r"|somme|suma|promedio|totale|totaal|gemiddelde|média|итого|всего|среднее|合计|合計|总计|平均)"
    r"(?: (?:scores?|ratings?|values?|points?|général|general|\d+))?"
)
_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth".split()
LIST_WORDS = RANK_WORDS | LIKING_WORDS | {"pick", "wish", "favourite", "favorite"}


def words(header: Cell) -> list[str]:
    """In lower case and in the singular, with camelCase taken apart."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(header)).lower()
    text = re.sub(
        r"\b(players?|arms?)(?=id|name|mean|reward|value|util|score|rat|rank|pref)", r"\1 ", text
    )
    found = re.findall(r"[^\W\d_]+|\d+", re.sub(r"['’]s\b", "", text))
    return [word[:-1] if len(word) > 2 and word.endswith("s") else word for word in found]


def says(header: Cell, vocabulary: set[str]) -> bool:
    return not vocabulary.isdisjoint(words(header))


def is_only(header: Cell, vocabulary: set[str]) -> bool:
    """Whether a header is a word of the vocabulary, with nothing that could make it a name."""
    return says(header, vocabulary) and set(words(header)) <= vocabulary | _FILLER


def side_named(header: Cell) -> int | None:
    """0 for a header like "student" or "player_id", 1 for one like "arm", and otherwise None."""
    rest = set(words(header)) - ID_WORDS - {"title"}
    return next((n for n in (0, 1) if len(rest) == 1 and rest <= SIDE_WORDS[n]), None)


def heads_names(header: Cell) -> bool:
    """Whether a cell is a header like "student" or "name", and so hardly a name itself."""
    return side_named(header) is not None or is_only(header, ID_WORDS)


def heads_details(header: Cell) -> bool:
    """Whether a cell is a header of ids, times or notes."""
    return is_only(header, DETAIL_WORDS)


def first_side(title: str) -> int | None:
    """The side that a title like "student preferences" mentions first."""
    return next((n for word in words(title) for n in (0, 1) if word in SIDE_WORDS[n]), None)


def is_summary(label: Cell) -> bool:
    return isinstance(label, str) and bool(
        _SUMMARY.fullmatch(" ".join(re.findall(r"[^\W_]+", label.lower())))
    )


def is_total(label: str) -> bool:
    return is_summary(label) and label.lower() not in ("max", "min")  # people are called so too


def list_position(header: Cell) -> int | None:
    """n for a header like "first", "pref_3", "Pick [2nd]" or "What is your second choice?"."""
    plain = re.sub(r"\(\D*\)", "", str(header))
    for text in plain, bracketed(plain):
        found = words(re.sub(r"(?<=\d)(st|nd|rd|th)\b", " nth", text, flags=re.I))
        places = {w: _ORDINALS.index(w) + 1 for w in found if w in _ORDINALS}
        is_ordinal = bool(places) or "nth" in found
        places = places or {word: int(word) for word in found if word.isdecimal()}
        rest = set(found) - set(places) - {"nth"}
        is_bare = rest <= LIST_WORDS.union(*SIDE_WORDS, {"your", "my", "no"})
        # An ordinal in a grid's question, as in "from first to last [X]", is not X's place.
        is_choice = bool(rest & LIST_WORDS) and (is_bare or (is_ordinal and "[" not in text))
        if len(places) == 1 and (is_choice or (is_ordinal and not rest)):
            return places.popitem()[1]
    return None


def shape(header: Cell) -> str:
    """What a run of headers shares, such as "s1" and "s2", or "Lab A" and "Lab B"."""
    return re.sub(r"\d+|\b[^\W\d]$", "", name_key(header)).lower()


def bracketed(header: str) -> str:
    """X, for a survey's "Rate these [X]"."""
    match = re.fullmatch(r".*?\[(.+)\]", header)
    return match[1].strip() if match else header


def question(header: Cell) -> str:
    """The rest of such a header, and nothing for any other."""
    return str(header).rpartition("[")[0].strip() if str(header).endswith("]") else ""
