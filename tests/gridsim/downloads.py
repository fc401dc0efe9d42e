"""Made-up data in the layouts that publishers use."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from click.testing import CliRunner

from gridsim.cli import gridsim

CHICAGO = ZoneInfo("America/Chicago")
HOUR = timedelta(hours=1)

EGRID = """\
Plant file sequence number,Plant name,Balancing Authority Code,Plant primary fuel,\
Plant nameplate capacity (MW),Plant annual CO2 equivalent total output emission rate (lb/MWh),\
Plant nominal heat rate (Btu/kWh)
SEQPLT22,PNAME,BACODE,PLPRMFL,NAMEPCAP,PLC2ERTA,PLHTRT
1,"Peña, Unit 1",ERCO,NG,"1,250.0",850.5,"7,200"
2,=SUM(A1),ERCO,SUB,600.0,"2,300.000","10,900"
3,Far away,MISO,NG,100.0,900.0,"8,000"
4,Atom,ERCO,NUC,"2,400.0",0.0,"10,400"
5,Breeze,ERCO,WND,300.0,,
6,Sunny,ERCO,SUN,80.0,,
7,Idle,ERCO,NG,20.0,"(1,500.0)","(12,000)"
8,Cells,ERCO,MWH,10.0,,
9,Unmetered,ERCO,NG,50.0,,"9,000"
"""

GENERATORS = """\
GEN UID,Fuel,PMax MW,Fuel Price $/MMBTU,Output_pct_0,Output_pct_1,Output_pct_2,Output_pct_3,\
HR_avg_0,HR_incr_1,HR_incr_2,HR_incr_3,VOM,Emissions CO2 Lbs/MMBTU
coal,Coal,100,2,0.4,0.8,1,NA,12000,8000,11000,NA,1,200
turbine,NG,50,4,0.5,1,NA,NA,11000,7000,NA,NA,0,120
dam,Hydro,30,0,1,0,0,NA,3412,0,0,NA,0,0
mill,Wind,60,0,0,0,0,NA,0,0,0,NA,0,0
roof,Solar,20,0,0,0,0,NA,0,0,0,NA,0,0
"""


def hours(first="2023-11-04", days=3):
    """The starts of whole days' hours in Chicago, in UTC. By default the clock goes back once."""
    start = datetime.fromisoformat(first).replace(tzinfo=CHICAGO)
    start, end = start.astimezone(UTC), (start + timedelta(days=days)).astimezone(UTC)
    return [start + n * HOUR for n in range((end - start) // HOUR)]


def local(time):
    return time.astimezone(CHICAGO)


def demand_mw(start):
    return 1000 + 10 * local(start).hour


def table(path, header, row, times=None):
    """`row` takes an hour's start, end and demand."""
    rows = [row(start, start + HOUR, demand_mw(start)) for start in times or hours()]
    path.write_text("\n".join([header, *rows]) + "\n", encoding="utf-8")
    return path


def call(*arguments):
    """A command's JSON, from this process. Bad input raises."""
    arguments = [*map(str, arguments), "--json"]
    done = CliRunner().invoke(gridsim, arguments, catch_exceptions=False, standalone_mode=False)
    return json.loads(done.stdout)


def california_series(shared):
    folder = shared / "data" / "grid"
    return (
        *("--demand", folder / "caiso_demand_2017_eia930.csv"),
        *("--wind", folder / "caiso_renewables_2017.csv"),
        *("--wind-capacity", folder / "caiso_wind_capacity_by_month.csv"),
        *("--timezone", "America/Los_Angeles"),
    )
