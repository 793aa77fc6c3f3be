"""Titles as phrases: what each word means, in any order and in several languages."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import lru_cache

from stanbat.io.columns.titles import words

_JOINED = ("of", "in", "no", "nr", "ah", "wh", "km")  # the short terms that may be part of a word
_LONGEST_WORD = 60
_FILLERS = (
    "of in the at per de del du la le d l en der の cell battery batt pack zelle zell batterie "
    "akku bateria celda cellule 电池 電池 电芯 セル バッテリー 배터리 셀 test tested measured "
    "measurement mess gemessene mesure mesuree medida medicion 测试 测量 实测 試験 測定 시험 측정 "
    "rpt checkup check up"
)


@lru_cache(maxsize=8192)
def _plain_words(title: str) -> tuple[str, ...]:
    """With W.h as Wh."""
    return words(re.sub(r"(?i)(?<![a-z])([mk]?w)[ .·*-]?h(?:rs?)?(?![a-z])", r"\1h", title))


class Glossary:
    """`terms` are spellings by meaning. A spelling may have several meanings."""

    def __init__(self, terms: Mapping[str, str]) -> None:
        self._terms: dict[str, frozenset[str]] = dict.fromkeys(_FILLERS.split(), frozenset())
        for meaning, spellings in terms.items():
            for term in spellings.split():
                self._terms[term] = self._terms.get(term, frozenset()) | ({meaning} - {""})
        self._of_compound = lru_cache(maxsize=4096)(self._segmented)

    def _segmented(self, word: str) -> frozenset[str] | None:
        for end in range(len(word), 0, -1):
            term = word[:end]
            if term in self._terms and (end > 2 or term in _JOINED or not term.isascii()):
                rest = self._of_compound(word[end:]) if word[end:] else frozenset()
                if rest is not None:
                    return self._terms[term] | rest
        return None

    def _of_word(self, word: str) -> frozenset[str] | None:
        if word in self._terms:
            return self._terms[word]
        return self._of_compound(word) if len(word) <= _LONGEST_WORD else None

    def meanings(self, title: str) -> frozenset[str]:
        """Empty unless every word is understood."""
        found = [self._of_word(word) for word in _plain_words(title)]
        return frozenset() if None in found else frozenset().union(*filter(None, found))

    def mentions(self, title: str) -> frozenset[str]:
        """The meanings of those words that are understood."""
        return frozenset().union(*filter(None, map(self._of_word, _plain_words(title))))
