"""What is known of each platform's export. A platform is data: nothing else names one."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from emameasure._common.errors import InputError
from emameasure._data.readers.columns import folded


@dataclass(frozen=True)
class Platform:
    format: str
    title: str
    signatures: tuple[tuple[str, ...], ...] = ()  # all the columns of any one of these mark the export
    ids: tuple[str, ...] = ()  # the first that the file has
    id_comes_first: bool = False
    times: tuple[tuple[str, ...], ...] = ()  # a column, or a date and a clock; each row's first filled one
    local_epoch: bool = False  # epoch times count on the participant's clock, not in UTC
    offset_ms: str | None = None  # the column with the participant's distance from UTC
    prompt_id: str | None = None
    answered_twice: bool = False  # one prompt can get a second set of answers, and -1 or 0 is no prompt id
    questionnaires: tuple[str, ...] = ()  # columns that tell the momentary questionnaire from others
    missing: tuple[str, ...] = ()
    previews: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    lists_missed: bool | None = None  # whether a missed prompt has a row; None when it may
    short_rows: bool = False
    quoted_text: bool = False  # text keeps a second layer of quotes
    captions_under: str | None = None  # rows below the header are captions while this column has no digit
    names_above: int = 0  # item names stand this many rows above the header
    item_ending: str = ""  # a pattern for what the platform adds to an item's name
    bookkeeping: str = ""  # a pattern for the columns that hold no answers

    def marks(self, folded_names: set[str]) -> bool:
        return any(folded_names.issuperset(map(folded, signature)) for signature in self.signatures)

    def keeps_books_in(self, name: str) -> bool:
        return bool(self.bookkeeping and re.fullmatch(self.bookkeeping, name, re.IGNORECASE))


PLAIN = Platform("plain", "a plain table")

PLATFORMS = (
    Platform(
        "qualtrics",
        "Qualtrics",
        signatures=(("StartDate", "EndDate", "ResponseId"), ("StartDate", "EndDate", "RecordedDate")),
        times=(("StartDate",),),
        prompt_id="ResponseId",
        previews={
            "Status": ("1", "2", "9", "17", "Survey Preview", "Survey Test", "Offline Survey Preview"),
            "DistributionChannel": ("preview", "test"),
        },
        lists_missed=False,
        captions_under="StartDate",
        bookkeeping=r"Status|IPAddress|Progress|Duration.*|Finished|Response(Id|Set)|Location.*"
        r"|DistributionChannel|UserLanguage|.*_(First Click|Last Click|Page Submit|Click Count)",
    ),
    Platform(
        "mpath",
        "m-Path",
        signatures=(("connectionId", "timeStampStart"), ("connectionId", "timeStampSent")),
        ids=("connectionId",),
        times=(("timeStampStart",), ("timeStampSent",)),
        local_epoch=True,
        prompt_id="sentBeepId",
        answered_twice=True,
        questionnaires=("questionListName",),
        lists_missed=True,
        short_rows=True,
        quoted_text=True,
        item_ending=r"_(slider(Neg|Neutral)Pos|smiley|multipleChoice_(index|likert))",
        bookkeeping=r".*(BeepId|Code|_basic|_steps|_string|_open)|.*timeStamp.*|timeZoneOffset|deltaUTC"
        r"|alias|initials|questionList.*|fromProtocolName",
    ),
    Platform(
        "redcap",
        "REDCap",
        signatures=(
            ("redcap_event_name",),
            ("redcap_repeat_instance",),
            ("Repeat Instrument", "Repeat Instance"),
            ("Event Name", "Complete?"),
            ("record", "field_name", "value"),
        ),
        id_comes_first=True,
        prompt_id="redcap_repeat_instance",
        questionnaires=("redcap_repeat_instrument", "redcap_event_name", "Repeat Instrument", "Event Name"),
        missing=("[not completed]",),
        lists_missed=False,
        bookkeeping=r"redcap_.*|.*_complete|Complete\?.*|Repeat Inst.*",
    ),
    Platform(
        "sema3",
        "SEMA3",
        signatures=(("PARTICIPANT_ID", "SCHEDULED_TS", "STARTED_TS"),),
        ids=("PARTICIPANT_ID",),
        times=(("STARTED_TS",), ("SCHEDULED_TS",)),
        questionnaires=("SURVEY_NAME",),
        missing=("<no-response>", "<not-shown>"),
        lists_missed=True,
        bookkeeping=r".*_(RT|TS|TZ)|(STUDY|SURVEY)_.*|TRIGGER",
    ),
    Platform(
        "formr",
        "formr",
        signatures=(("session", "created", "ended"), ("session", "unit_session_id", "item_name")),
        ids=("session",),
        times=(("created",),),
        prompt_id="unit_session_id",
        bookkeeping=r".*session_id|study_id|item_id|iteration|.*_relative|display.*|hidden",
    ),
    Platform(
        "esmira",
        "ESMira",
        signatures=(("entryId", "userId", "responseTime"),),
        ids=("userId",),
        times=(("responseTime",),),
        offset_ms="timezoneOffset",
        prompt_id="entryId",
        questionnaires=("questionnaireName",),
        lists_missed=False,
        bookkeeping=r"entryId|uploaded.*|app.*|study(Id|Version|Lang)|timezone.*|.*Durations?|lastInv.*",
    ),
    Platform(
        "movisens",
        "movisensXS",
        signatures=(("Participant", "Trigger", "Form", "Missing"),),
        ids=("Participant",),
        times=(
            ("Form_start_date", "Form_start_time"),
            ("Trigger_date", "Trigger_time"),
            ("Form_start_date",),
        ),
        bookkeeping=r"Trigger.*|Form.*|Missing",
    ),
    Platform(
        "avicenna",
        "Avicenna",
        signatures=(("Participant ID", "Session Scheduled Time"),),
        ids=("Participant ID",),
        times=(("Prompt Time",), ("Session Scheduled Time",), ("Record Time",)),
        lists_missed=True,
        bookkeeping=r"Status|.*Metadata.*|Participant Label",
    ),
    Platform(
        "ethica",
        "Ethica",
        signatures=(("Name", "Device ID", "Scheduled Time"),),
        ids=("Name",),
        times=(("Scheduled Time",),),
        bookkeeping=r"Device ID|(Scheduled|Issued|Response) Time|Duration.*|Location|.*Metadata.*",
    ),
    Platform(
        "lifedata",
        "LifeData",
        signatures=(("Participant ID", "Notification Time", "Session Name"),),
        ids=("Participant ID",),
        times=(("Notification Time",),),
        questionnaires=("Session Name",),
        missing=("#skipped#",),
        lists_missed=True,
        bookkeeping=r"Notification.*|Responded|.*Session.*|Reminders Delivered|GPS.*",
    ),
    Platform(
        "metricwire",
        "MetricWire",
        signatures=(("Response Id", "User Id", "Survey Name"),),
        ids=("User Id",),
        times=(("Survey Started Date", "Survey Started Time"), ("Trigger Date", "Trigger Time")),
        prompt_id="Response Id",
        questionnaires=("Survey Name",),
        bookkeeping=r"Response .*|Survey .*|Trigger .*",
    ),
    Platform(
        "expiwell",
        "ExpiWell",
        signatures=(("Participant ID", "Day of Survey", "Occasion within Day"),),
        ids=("Participant ID",),
        times=(("Start Date",),),
        lists_missed=False,
        names_above=3,
        bookkeeping=r"Duration.*|Day of Survey|Occasion within Day|Finished|Location.*|No Login",
    ),
)


def platform_of(names: Iterable[str], declared: str | None = None) -> Platform:
    """The platform that the study names, or else the one whose columns these are."""
    if declared:
        return next((platform for platform in PLATFORMS if platform.format == declared), PLAIN)
    header = set(map(folded, names))
    return next((platform for platform in PLATFORMS if platform.marks(header)), PLAIN)


def refuse_unread_layout(head: Sequence[Sequence[str]], place: str) -> None:
    starts = [folded(row[0]) for row in head[:8] if row]
    if "subject id" in starts and "start time" in starts[starts.index("subject id") :]:
        cause = "This is a PIEL Survey file, with three lines for each prompt, which is not read."
        raise InputError(cause, place, "Make a table with one row for each prompt, and a column with the id.")
