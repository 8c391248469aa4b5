import io
from datetime import date, time

import openpyxl
import polars as pl
import pytest

from edgefc.core.errors import EdgefcError
from tests.support.count_files import brief, read, stamps

D = "2024-05-14"
TWO = ["07:00 A 1", "07:00 B 2", "07:15 A 3", "07:15 B 4"]
ONE = ["07:00 counts 10", "07:15 counts 20"]


def rows(*lines):
    """Lines in which @0 and @1 stand for two times, a quarter of an hour apart."""
    return "\n".join(lines).replace("@0", f"{D} 07:00").replace("@1", f"{D} 07:15") + "\n"


def long(header, row="{t},{s},{n}"):
    cells = [("@0", "A", 1), ("@0", "B", 2), ("@1", "A", 3), ("@1", "B", 4)]
    return rows(*filter(None, [header]), *(row.format(t=t, s=s, n=n) for t, s, n in cells))


SAME_TWO = {
    "tidy": long("timestamp,station,count"),
    "no header": long(""),
    "columns in any order": long("Volume,Site ID,Start", "{n},{s},{t}"),
    "german": long("Zeitstempel;Zählstelle;Anzahl Kfz", "{t};{s};{n}"),
    "french": long("Horodatage;Identifiant;Débit;Taux d'occupation", "{t};{s};{n};1,5"),
    "spanish": long("fecha;id;tipo_elem;intensidad;ocupacion;vmed", "{t};{s};M30;{n};5;80"),
    "an unknown language": long("hetki,koht,arv"),
    "forecasting libraries": long("unique_id,ds,y", "{s},{t},{n}"),
    "other numbers beside": long("time,detector,lat,temp,speed,volume", "{t},{s},45.1,9,60,{n}"),
    "a data frame's index": long(",time,station,cars", "7,{t},{s},{n}"),
    "when it was exported": long("created,time,site,count", "2024-06-01 01:02,{t},{s},{n}"),
    "an id and a name": long("site name,site id,time,count", "{s} Street,{s},{t},{n}"),
    "a direction that splits nothing": long("time,site,direction,count", "{t},{s},N,{n}"),
    "words run together": long("STATIONID,DATETIME,TOTALVOLUME", "{s},{t},{n}"),
    "json": long("", '{{"time": "{t}", "station": "{s}", "count": {n}}}'),
    "a code fence": "```\n" + long("time,site,count") + "```\n",
    "titles and a total": "Report\nFrom:,2024-05-14\n\n" + long("time,site,count") + "Total,,10\n",
    "aligned with spaces": long("date time  site count", "{t}   {s}  {n}"),
    "wide": rows("time,A,B", "@0,1,2", "@1,3,4"),
    "wide without a corner": rows(",A,B", "@0,1,2", "@1,3,4"),
    "wide with a total and a weekday": rows("time,Day,A,B,Total", "@0,Tue,1,2,3", "@1,Tue,3,4,7"),
    "wide with speeds": rows("time,A_count,A_speed,B_count,B_speed", "@0,1,9,2,9", "@1,3,9,4,9"),
    "wide under two header rows": rows(
        ",A,,B,", "time,Volume,Speed,Volume,Speed", "@0,1,50,2,60", "@1,3,50,4,60"
    ),
    "wide files joined, columns swapped": rows("time,A,B", "@0,1,2", "time,B,A", "@1,4,3"),
    "a header on each page": rows("time,A,B", "@0,1,2", "", "time,A,B", "@1,3,4"),
    "a block for each station": rows(
        "Site:,A",
        "time,count",
        "@0,1",
        "@1,3",
        "Total,4",
        "",
        "Site:,B",
        "time,count",
        "@0,2",
        "@1,4",
    ),
    "merged station cells": rows("site,time,count", "A,@0,1", ",@1,3", "B,@0,2", ",@1,4"),
    "merged date cells": rows("date,time,A,B", f"{D},7:00,1,2", ",7:15,3,4"),
    "the date in a title": rows(f"Counts of {D}", "time,A,B", "7:00 AM,1,2", "7:15 AM,3,4"),
    "a day in a row": rows("site,date,7:00,7:15,Total", f"A,{D},1,3,4", f"B,{D},2,4,6"),
    "ranges across": rows("ID,Date,7:00-7:15AM,7:15-7:30AM", f"A,{D},1,3", f"B,{D},2,4"),
    "the date in the corner": rows("Name / 2024_05_14;7:00;7:15", "A;1;3;", "B;2;4;", "Total;3;7;"),
    "a series in a row": rows("station,@0,@1", "A,1,3", "B,2,4"),
    "minutes across": rows("site,date,hour,:00,:15", f"A,{D},7,1,3", f"B,{D},7,2,4"),
    "a count's own id": long("count_id,site,time,vehicles", "39,{s},{t},{n}"),
    "a count's status": long("site,time,AnzFahrzeuge,AnzFahrzeugeStatus", "{s},{t},{n},1"),
    "berlin": long("mq_name;zeit;q_kfz_mq_hr;v_kfz_mq_hr", "{s};{t};{n};50"),
    "a pandas index saved twice": rows("Unnamed: 0,time,A,B", "0,@0,1,2", "1,@1,3,4"),
    "a detail above a blank corner": rows("Site Name,M50", ",A,B,Total", "@0,1,2,3", "@1,3,4,7"),
    "a qualified station": rows(
        "RC_STATION,COUNT_ID,date,7:00,7:15", f"A,5,{D},1,3", f"B,6,{D},2,4"
    ),
    "a qualified station in a long table": long("time,RC_STATION,COUNT_ID,vol", "{t},{s},5,{n}"),
    "a count of samples": long("time,station,sample_count,q", "{t},{s},30,{n}"),
    "trucks beside the total": long("time,station,truck_volume,total", "{t},{s},1,{n}"),
    "a measure in each row": long("time,site,variable,value", "{t},{s},flow,{n}\n{t},{s},speed,9"),
}
SAME_ONE = {
    "one unnamed station": rows("time,count", "@0,10", "@1,20"),
    "no header": rows("@0,10", "@1,20"),
    "lanes beside their total": rows(
        "time,Lane 1 Flow,Lane 2 Flow,Flow", "@0,4,6,10", "@1,9,11,20"
    ),
    "lanes alone": rows("time,Lane 1,Lane 2", "@0,4,6", "@1,9,11"),
    "classes beside their total": rows("time,Cars,Trucks,Total", "@0,9,1,10", "@1,18,2,20"),
    "classes alone": rows("Zeit;Pkw;Lkw", "@0;9;1", "@1;18;2"),
    "lanes in rows": rows("time,lane,count", "@0,1,4", "@0,2,6", "@1,1,9", "@1,2,11"),
    "classes in rows beside their total": rows(
        "time,class,count", "@0,car,9", "@0,All,10", "@1,car,18", "@1,All,20"
    ),
    "a start and an end": rows("end,start,count", "@1,@0,10", f"{D} 07:30,@1,20"),
    "only an end": rows("Period Ending,count", "@1,10", f"{D} 07:30,20"),
    "the last minute": rows("date,time,flow", f"{D},07:14:00,10", f"{D},07:29:00,20"),
    "the last second": rows("end time,flow", f"{D} 07:14:59,10", f"{D} 07:29:59,20"),
    "ranges": rows("date,time,count", f"{D},07:00-07:15,10", f"{D},07:15-07:30,20"),
    "parts of a date": rows("Yr,M,D,HH,MM,Vol", "2024,5,14,7,0,10", "2024,5,14,7,15,20"),
    "the minute of the day": rows("date,minute,count", f"{D},420,10", f"{D},435,20"),
    "classes beside their total and a speed": rows(
        "time,Total,Cls 1,Cls 2,Mean", "@0,10,9,1,45.2", "@1,20,18,2,44.1"
    ),
    "hhmm": rows("date,time,count", "20240514,0700,10", "20240514,715,20"),
    "a date at midnight": rows("date,time,count", f"{D} 00:00:00,7:00,10", f"{D} 00:00:00,7:15,20"),
    "numbered rows": rows("id,time,count", "1,@0,10", "2,@1,20"),
    "a wandering logger": rows("time,count", f"{D} 07:00:02,10", f"{D} 07:15:05,20"),
    "the minute of the day as a time": rows(
        "date,time,count", f"{D},420,10", f"{D},435,20", f"{D},465,"
    ),
    "the second of the day": rows("day,interval,flow", f"{D},25200,10", f"{D},26100,20"),
    "classes in one word": rows("time,CarCount,BusCount,Total", "@0,9,1,10", "@1,18,2,20"),
    "classes by axles": rows(
        "time,Cars & Trailers,2 Axle Long,Not Classed", "@0,8,1,1", "@1,20,0,0"
    ),
    "speed bins": rows("time,0-15,16-20,21+,Total", "@0,1,2,7,10", "@1,2,4,14,20"),
    "a class as yes or no": rows(
        "Record ID,time,Heavy Vehicle,Volume",
        *("a,@0,false,9", "b,@0,true,1", "c,@1,false,18", "d,@1,true,2"),
    ),
    "one class named like a count": rows("time,Heavy Vehicles,Cars", "@0,1,9", "@1,2,18"),
    "lettered lanes beside their total": rows("time,L1,L2,Total", "@0,4,6,10", "@1,9,11,20"),
    "sums over ranges at the foot": rows(
        "date,time,count",
        *(f"{D},07:00-07:15,10", f"{D},07:15-07:30,20", f"{D},07:00-08:00,30"),
        *(f"{D},06:00-22:00,30", f"{D},00:00-24:00,30"),
    ),
    "sums over ranges across": rows("date,7:00-7:15,7:15-7:30,0:00-24:00", f"{D},10,20,30"),
    "vehicles an hour": rows("time,flow (veh/h)", "@0,40", "@1,80"),
}


@pytest.mark.parametrize("layout", SAME_TWO)
def test_two_stations_read_the_same_in_every_layout(tmp_path, layout):
    counts = read(tmp_path, SAME_TWO[layout])
    assert brief(counts) == TWO
    assert stamps(counts)[0].startswith(D)
    assert counts.warnings == []


@pytest.mark.parametrize("layout", SAME_ONE)
def test_one_station_reads_the_same_in_every_layout(tmp_path, layout):
    counts = read(tmp_path, SAME_ONE[layout])
    assert brief(counts) == ONE
    assert stamps(counts)[0].startswith(D)


@pytest.mark.parametrize(
    "labels",
    [
        [f"{hour}:00" for hour in range(24)],
        [f"{hour}:00" for hour in range(1, 25)],
        [f"{hour % 24:02}:00" for hour in range(1, 25)],
        [f"{hour % 12 or 12} {'AM' if hour < 12 else 'PM'}" for hour in range(24)],
        [f"{h % 12 or 12}:00-{h % 12 + 1}:00{'PM' if 11 <= h < 23 else 'AM'}" for h in range(24)],
        [f"{h % 12 or 12}-{h % 12 + 1} {'PM' if 11 <= h < 23 else 'AM'}" for h in range(24)],
        [
            "Midnight",
            *(f"{h} AM" for h in range(1, 12)),
            "Noon",
            *(f"{h} PM" for h in range(1, 12)),
        ],
        [f"{hour}-{hour + 1}" for hour in range(24)],
        [f"{hour:02}00" for hour in range(24)],
        [f"H{hour}" for hour in range(1, 25)],
        [f"hour_{hour}" for hour in range(24)],
        [str(hour) for hour in range(24)],
    ],
    ids=lambda labels: f"{labels[0]} to {labels[-1]}",
)
def test_a_days_hours_may_be_labeled_in_many_ways(tmp_path, labels):
    values = ",".join(str(100 + 3 * hour) for hour in range(24))
    counts = read(tmp_path, rows(f"station,date,{','.join(labels)}", f"0970,{D},{values}"))
    assert brief(counts) == [f"{hour:02}:00 0970 {100 + 3 * hour}" for hour in range(24)]
    assert stamps(counts)[-1].startswith(D)


def test_days_may_run_across_and_times_down(tmp_path):
    counts = read(
        tmp_path, rows("Time,Mon 5/13/2024,Tue 5/14/2024,Average", "7:00,1,3,2", "8:00,2,4,3")
    )
    assert brief(counts) == ["07:00 counts 1", "08:00 counts 2", "07:00 counts 3", "08:00 counts 4"]
    assert stamps(counts)[0] == "2024-05-13T07:00:00Z"


@pytest.mark.parametrize("first", [0, 1])
def test_hours_numbered_from_one_end_their_slots(tmp_path, first):
    counts = read(tmp_path, rows("date,hour,count", *(f"{D},{h + first},{h}" for h in range(24))))
    assert brief(counts) == [f"{hour:02}:00 counts {hour}" for hour in range(24)]


def test_a_wide_table_says_which_columns_it_did_not_take_for_stations(tmp_path):
    counts = read(tmp_path, rows("time,A,B,temp", "@0,1,2,9", "@1,3,4,9"))
    assert brief(counts) == TWO
    assert '"temp" seemed not to be stations' in counts.warnings[0]


def test_six_digits_are_a_date_under_a_dates_header(tmp_path):
    counts = read(tmp_path, rows("Datum;Stunde;Kfz", "220101;23;5", "220102;0;6"))
    assert stamps(counts) == ["2022-01-01T23:00:00Z", "2022-01-02T00:00:00Z"]


def test_an_id_is_one_id_however_its_accents_and_spaces_are_encoded(tmp_path):
    text = rows("time,site,count", "@0,Am Süd,1", "@1,Am\u00a0Su\u0308d,2")
    assert brief(read(tmp_path, text)) == ["07:00 Am Süd 1", "07:15 Am Süd 2"]


def test_street_names_in_a_wide_header_are_stations(tmp_path):
    names = ["0970", "H", "Holiday Dr", "Park Lane", "Station Road"]
    counts = read(tmp_path, rows(f"time,{','.join(names)}", "@0,1,2,3,4,5", "@1,1,2,3,4,5"))
    assert list(counts.panel().stations) == names


@pytest.mark.parametrize(
    "text",
    [
        rows("time,site,dir,count", "@0,7,NB,1", "@0,7,SB,2", "@1,7,NB,3", "@1,7,SB,4"),
        rows("time,site,NB,SB,Total", "@0,7,1,2,3", "@1,7,3,4,7"),
        rows(
            "time,site,cardinal_direction_seq,count",
            *("@0,7,NB,1", "@0,7,SB,2", "@0,7,Both,3", "@1,7,NB,3", "@1,7,SB,4", "@1,7,Both,7"),
        ),
        rows("Site: 7", f"Start,{D},,2024-05-15,", "Time,NB,SB,NB,SB", "7:00,1,2,,", "7:15,3,4,,"),
        rows("Site: 7", "time,NB,SB", "@0,1,2", "@1,3,4"),
    ],
)
def test_each_direction_is_a_station(tmp_path, text):
    assert brief(read(tmp_path, text)) == [
        "07:00 7-NB 1",
        "07:00 7-SB 2",
        "07:15 7-NB 3",
        "07:15 7-SB 4",
    ]


def test_a_slot_that_lacks_a_lane_is_partial(tmp_path):
    counts = read(tmp_path, rows("time,Lane 1,Lane 2", "@0,4,6", "@1,9,"))
    assert brief(counts) == ["07:00 counts 10", "07:15 counts 9 partial"]


def test_an_unclear_column_of_counts_is_asked_for(tmp_path):
    text = rows("time,site,raw,fixed", "@0,A,1,5", "@1,A,2,6")
    with pytest.raises(EdgefcError, match=r'could be in "raw", "fixed". Pass --column'):
        read(tmp_path, text)
    assert brief(read(tmp_path, text, columns=("FIXED",))) == ["07:00 A 5", "07:15 A 6"]
    assert brief(read(tmp_path, text, columns=("3", "4"))) == ["07:00 A 6", "07:15 A 8"]
    assert brief(read(tmp_path, text, layout="wide"))[:2] == ["07:00 A-fixed 5", "07:00 A-raw 1"]


def test_station_names_the_unnamed_and_picks_among_the_named(tmp_path):
    assert brief(read(tmp_path, SAME_ONE["lanes alone"], station="X"))[0] == "07:00 X 10"
    assert brief(read(tmp_path, SAME_TWO["tidy"], station="B")) == ["07:00 B 2", "07:15 B 4"]
    with pytest.raises(EdgefcError, match='none is "Z"'):
        read(tmp_path, SAME_TWO["tidy"], station="Z")


def test_the_measure_comes_from_the_header_or_the_option(tmp_path):
    assert read(tmp_path, long("timestamp,station,speed_mph")).measure == "speed"
    minutes = read(tmp_path, long("timestamp,segment,travel_time_min"))
    assert (minutes.measure, brief(minutes)[0]) == ("travel_time", "07:00 A 60")
    both = read(tmp_path, long("time,site,flow,speed", "{t},{s},9,{n}"), measure="speed")
    assert brief(both) == TWO


def test_pems_without_a_header_marks_what_was_not_observed(tmp_path):
    row = "03/04/2024 07:00:00,{},4,101,S,ML,.4,40,{},{},.05,68.1,10,3,.01,70,1"
    counts = read(tmp_path, rows(row.format(1, 100, 35), row.format(2, 0, 107)))
    assert brief(counts) == ["07:00 1 35", "07:00 2 107 imputed"]
    assert (stamps(counts)[0][:10], counts.interval_s) == ("2024-03-04", 300)


def test_scats_without_a_header_has_a_day_in_a_row(tmp_path):
    day = ",".join(['""', '"-1022"', '"7"', *['""'] * 93])
    counts = read(tmp_path, rows(*(f'"0970","{D} 00:00:00","{n}",{day}' for n in (1, 2))))
    assert brief(counts) == ["00:30 0970-1 7", "00:30 0970-2 7"]


def test_sumo_needs_its_start(tmp_path):
    interval = '<interval begin="{}" end="{}" id="e1" nVehContrib="{}" flow="99" speed="9"/>'
    spans = [(0, 300, 31), (300, 600, 0), (600, 700, 5)]
    text = rows("<detector>", *(interval.format(*span) for span in spans), "</detector>")
    with pytest.raises(EdgefcError, match="--start"):
        read(tmp_path, text)
    counts = read(tmp_path, text, start=f"{D}T07:00")
    assert brief(counts) == ["07:00 e1 31", "07:05 e1 0", "07:10 e1 5 partial"]


def workbook(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def sheet(*counts, day=D):
    body = [
        [date.fromisoformat(day), time(7, 15 * index), count] for index, count in enumerate(counts)
    ]
    return [["Hourly report"], [], ["Date", "Time", "Volume"], *body]


def test_sheets_name_their_stations_and_notes_are_passed_over(tmp_path):
    notes = [["Made", date.fromisoformat(D)], ["Pages", 2]]
    content = workbook({"Notes": notes, "A": sheet(1, 3), "B": sheet(2, 4)})
    assert brief(read(tmp_path, content, "counts.xlsx")) == TWO
    assert brief(read(tmp_path, content, "x.xlsx", sheet="B")) == ["07:00 x 2", "07:15 x 4"]


def test_sheets_named_for_months_are_one_station(tmp_path):
    june = sheet(30, 40, day="2024-06-14")
    counts = read(tmp_path, workbook({"May 2024": sheet(10, 20), "June 2024": june}), "counts.xlsx")
    assert brief(counts) == [*ONE, "07:00 counts 30", "07:15 counts 40"]


def test_a_workbook_reports_its_own_row_numbers(tmp_path):
    counts = read(tmp_path, workbook({"Data": [[], *sheet(1, "broken", 3, 4)]}), "counts.xlsx")
    assert 'sheet "Data", line 6' in counts.warnings[0]


def test_a_workbooks_error_cells_are_reported(tmp_path):
    content = workbook({"A": sheet(1, 2, 3, 4), "B": sheet(1, "#DIV/0!", 3, "#N/A")})
    counts = read(tmp_path, content, "counts.xlsx")
    assert len(counts.frame) == 6
    assert 'sheet "B", lines 5, 7: error cells (2, such as "#DIV/0!")' in counts.warnings[0]


def test_parquet_keeps_its_zone_and_ids(tmp_path):
    times = pl.Series([f"{D} 09:00", f"{D} 09:15"]).str.to_datetime(time_zone="Europe/Berlin")
    frame = pl.DataFrame({"ts": times, "station": [970.0, 970.0], "count": [1.0, 1.234]})
    frame.write_parquet(content := io.BytesIO())
    counts = read(tmp_path, content.getvalue(), "counts.parquet", "America/Chicago")
    assert brief(counts) == ["07:00 970 1", "07:15 970 1.234"]
