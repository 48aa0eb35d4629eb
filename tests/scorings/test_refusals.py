"""What cannot be read without a guess is refused, and the message names the cause."""

import pytest

from edgesleep.errors import EdgesleepError
from edgesleep.scorings import read_scoring, table
from tests.scorings.samples import read, rows

ENTITIES = '<!DOCTYPE a [<!ENTITY w "0">]><a><SleepStages><SleepStage>&w;</SleepStage>'
CASES = {
    "is empty": "",
    "not a text file": bytes(range(256)),
    "no sleep stages": "onset,duration,stage\n",
    'line 3: cannot read "3O"': "onset,stage\n0,W\n3O,N1\n60,N2\n",
    'cannot read "23:58" as a time': "time,stage\n" + rows("{at:%H:%M},{stage}"),
    "two stages at once: W .line 2. and N2 .line 3.": "onset,duration,stage\n0,60,W\n30,30,N2\n",
    "line 2: the stage ends before": "onset,duration,stage\n0,-30,W\n",
    "line 4: the time is earlier": "onset,stage\n0,W\n600,N1\n90,N2\n900,N3\n",
    "0.5 s apart": "onset,stage\n0,W\n0.5,W\n1,W\n1.5,N1\n2,N1\n",
    "last about 9 s": "onset,stage\n0,W\n12.5,N1\n14,N2\n19.5,N3\n61,N2\n",
    "start .epochs.": "values,start,length\nW,0,20\nN1,20,2\nN2,22,9\nN3,31,40\nN2,71,3\n",
    '2 nights or more, by its column "Subject ID"': "Subject ID,stage\n" + "a,W\nb,N2\n" * 3,
    "XML, but names no sleep stages": '<Study><Event Type="Apnea" Start="0"/></Study>',
    "7680 s apart": "onset,stage\n" + "".join(f"{7680 * n},W\n" for n in range(9)),
    "12-hour clock": "12:59:00,W\n12:59:30,W\n01:00:00,N1\n",
    "line 2: this stage has no time": ",Stage\n,W\n1,W\n2,N1\n3,N2\n",
    "could be a title or an epoch": "822\nW\nN1\n",
    "could hold onsets or durations": "W,600\nN1,90\nN2,1200\nN3,300\n",
    "3 cells under 2 headings": "onset,stage\n990,W\n1,020,N1\n",
    "quote is never closed": 'onset,stage,note\n0,W,"a\n30,N1,b\n60,N2,c\n',
    '--stage-column: "scorer_1", "scorer_2"': "scorer_1,scorer_2\nW,W\nN1,N2\n",
    "not valid JSON": "[0, 1, 2",
    "not valid XML": "<a><SleepStages><SleepStage>0</SleepStage>",
    "XML entities": ENTITIES + "</SleepStages></a>",
    "over 32 levels": "[" * 100_000,
    "32 levels of nesting,": "[" * 40 + "]" * 40,
    "has over 32": "<a>" * 100_000,
    "over 200 columns": ("W," * 300 + "\n") * 2,
    "over 14 days": "onset,duration,stage\n0,1e99,W\n",
    "14 days between its dates": "2024-01-01 22:00:00,W\n2124-01-01 22:00:30,N1\n",
}


@pytest.mark.parametrize("message", CASES)
def test_a_doubtful_file_is_refused(tmp_path, message):
    with pytest.raises(EdgesleepError, match=message):
        read(tmp_path, CASES[message])


def test_a_huge_file_is_refused_by_its_size(tmp_path):
    with (path := tmp_path / "huge.txt").open("wb") as file:
        file.write(b"W\n" * 4096)
        file.truncate(100 * table.MAX_BYTES)
    with pytest.raises(EdgesleepError, match="over the limit"):
        read_scoring(path)


def test_too_many_rows_are_refused(tmp_path):
    with pytest.raises(EdgesleepError, match="500,000 rows"):
        read(tmp_path, "W\n" * 2_000_000)


@pytest.mark.parametrize("name", ["sleepedf/SC4001EC-Hypnogram.edf", "scoringhero/zurich.vis"])
def test_a_file_that_was_cut_short_is_not_taken_for_a_short_night(tmp_path, data, name):
    whole = data / "formats/hypnograms" / name
    with pytest.raises(EdgesleepError, match=r"Copy it again|Correct the line"):
        read(tmp_path, whole.read_bytes()[:1000], whole.name)
