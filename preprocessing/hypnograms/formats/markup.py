"""Scorings in XML: NSRR, Compumedics Profusion, Philips RML and Wonambi."""

import re
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from preprocessing.hypnograms.cells import find_start, parse_number, parse_stamp
from preprocessing.hypnograms.codes import named_coding
from preprocessing.hypnograms.labels import names_stage, parse_lights
from preprocessing.hypnograms.plausibility import mark_in_order
from preprocessing.hypnograms.scoring import (
    MAX_DEPTH,
    Mark,
    Scoring,
    Source,
    Unreadable,
    choose_scorer,
    quote,
)

MAX_ELEMENTS = 500_000


class _BoundedBuilder(TreeBuilder):
    """Builds a tree of lower-case names without namespaces, and stops at the limits."""

    depth = elements = 0

    def start(self, tag: str, attributes: dict[str, str], /) -> Element:
        self.depth += 1
        self.elements += 1
        if self.depth > MAX_DEPTH or self.elements > MAX_ELEMENTS:
            raise Unreadable(
                f"is XML with more than {MAX_DEPTH} levels or {MAX_ELEMENTS:,} elements, the limit. "
                "Export the stages alone."
            )
        return super().start(_plain(tag), {_plain(name): value for name, value in attributes.items()})

    def end(self, tag: str, /) -> Element:
        self.depth -= 1
        return super().end(_plain(tag))


def read_xml(source: Source) -> Scoring | None:
    if not source.text.lstrip().startswith("<"):
        return None
    root = _parse(source.text)
    if root.find("rater/stages") is not None:
        return _read_wonambi(root, source)
    scoring = Scoring(source, "NSRR XML", "the scored events")
    length = _text(root.find(".//epochlength"))
    if length:
        scoring.declare_epoch_length(_seconds(length, "EpochLength"))
    events = [_read_event(element, scoring) for tag in ("scoredevent", "event") for element in root.iter(tag)]
    scoring.marks = [mark for mark in events if mark]
    epochs = [_text(element) for element in root.iter("sleepstage")]
    place, changes = _find_philips_stages(root, source)
    if epochs:
        scoring.format = "Profusion XML"
        scoring.place = "the SleepStage elements"
        scoring.declare_codes(named_coding("rk"), "the Profusion format")
        _keep_lights_and(scoring, mark_in_order(scoring, epochs))
    elif changes:
        scoring.format = "Philips RML"
        scoring.place = place
        scoring.changes_only = True
        marks = [_read_event(element, scoring) for element in changes]
        _keep_lights_and(scoring, [mark for mark in marks if mark])
        _read_start(_text(root.find(".//session/recordingstart")), scoring)
        scoring.end_s = parse_number(_text(root.find(".//session/duration")))
    elif not scoring.marks:
        raise Unreadable(
            "is XML or HTML without sleep stages. Give an NSRR, Profusion, Philips RML or Wonambi export."
        )
    return scoring


def _find_philips_stages(root: Element, source: Source) -> tuple[str, list[Element]]:
    """Where they are, and the elements. A file may hold both the user's staging and the machine's."""
    places = ["MachineStaging", "UserStaging"] if source.is_predicted else ["UserStaging"]
    for place in places:
        elements = root.findall(f".//{place.lower()}//stage")
        if elements:
            return place, elements
    return "the Stage elements", root.findall(".//stage[@type]")


def _read_wonambi(root: Element, source: Source) -> Scoring:
    scoring = Scoring(source, "Wonambi XML", "the rater's epochs")
    raters = {
        rater.get("name") or str(number): rater
        for number, rater in enumerate(root.findall("rater"), 1)
        if any(names_stage(_text(stage)) for stage in rater.iter("stage"))
    }
    if not raters:
        raise Unreadable("is a Wonambi file in which no epoch is scored yet. Give the scored one.")
    rater = raters[choose_scorer(list(raters), scoring)]
    for epoch in rater.iterfind("stages/epoch"):
        start_s, end_s = (_seconds(_text(epoch.find(name)), name) for name in ("epoch_start", "epoch_end"))
        scoring.marks.append(Mark(start_s, end_s - start_s, _text(epoch.find("stage"))))
    for bookmark in rater.iterfind("bookmarks/bookmark"):
        name = _text(bookmark.find("bookmark_name"))
        if parse_lights(name):
            scoring.marks.append(Mark(_seconds(_text(bookmark.find("bookmark_start")), "start"), 0, name))
    if any(_text(quality) == "Poor" for quality in rater.iterfind("stages/epoch/quality")):
        scoring.notes.append("Epochs that are marked as of poor quality keep their stages.")
    _read_start(_text(root.find("dataset/start_time")), scoring)
    return scoring


def _parse(text: str) -> Element:
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import XMLParser

    parser = XMLParser(target=_BoundedBuilder())
    try:
        # The text is decoded already, so the encoding that it declares no longer applies.
        parser.feed(re.sub(r"^<\?xml[^>]*\?>", "", text.lstrip()))
        return parser.close()
    except DefusedXmlException as error:
        raise Unreadable("is XML that defines entities, which are not read. Remove its DOCTYPE.") from error
    except ParseError as error:
        raise Unreadable(f"is damaged XML ({error}). Export it again.") from error


def _read_event(element: Element, scoring: Scoring) -> Mark | None:
    fields = element.attrib | {child.tag: _text(child) for child in element}
    label = next((fields[name] for name in ("eventconcept", "name", "type") if fields.get(name)), "")
    if "clocktime" in fields and "start" in label.lower():
        _read_start(fields["clocktime"], scoring)
        return None
    onset = fields.get("start", "")
    duration = fields.get("duration") or "0"
    if not names_stage(label) and None in (parse_number(onset), parse_number(duration)):
        return None
    return Mark(_seconds(onset, "Start"), _seconds(duration, "Duration"), label)


def _read_start(text: str, scoring: Scoring) -> None:
    # NSRR blanks the date as 00.00.00.
    stamp = parse_stamp(text) or parse_stamp(text.rpartition(" ")[2])
    if stamp:
        scoring.start_time, scoring.start_date = find_start([stamp], stamp.seconds)


def _keep_lights_and(scoring: Scoring, stages: list[Mark]) -> None:
    scoring.marks = [mark for mark in scoring.marks if parse_lights(mark.text)] + stages


def _seconds(text: str, field: str) -> float:
    value = parse_number(text)
    if value is None:
        raise Unreadable(f"has {quote(text)} as a stage's {field}, where seconds should be. Correct it.")
    return value


def _text(element: Element | None) -> str:
    return "" if element is None else (element.text or "").strip()


def _plain(name: str) -> str:
    return name.rpartition("}")[2].lower()
