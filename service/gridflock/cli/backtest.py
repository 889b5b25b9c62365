"""`gridflock backtest`."""

from pathlib import Path
from typing import Annotated

import typer

from gridflock.cli import file_options as flags
from gridflock.cli.options import AsJson
from gridflock.cli.terminal import fail, failing_on


def backtest(
    folder: Annotated[
        Path | None, typer.Argument(help="Holds signal.csv, sessions.csv and prices.csv.")
    ] = None,
    signal: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The regulation signal.")
    ] = None,
    sessions: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The charging sessions.")
    ] = None,
    prices: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Energy prices. Without them, zero.")
    ] = None,
    regulation_prices: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Capability and performance prices.")
    ] = None,
    sites: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The limits of sites and circuits.")
    ] = None,
    loads: Annotated[
        Path | None, typer.Option(metavar="FILE", help="What else draws power at the sites.")
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Repeat it, or list with commas. By default, all four."),
    ] = None,
    capacity: Annotated[
        str | None,
        typer.Option(
            metavar="KW|auto", help="What to sell. By default, what the signal file says."
        ),
    ] = None,
    mileage_ratio: Annotated[
        float, typer.Option(help="Multiplies the performance price; about 3 for RegD.")
    ] = 1,
    fault: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Make chargers misbehave: min_power_kw=1.4."),
    ] = None,
    realistic: Annotated[
        bool, typer.Option("--realistic", help="Cars that lag, sleep, taper and draw less.")
    ] = False,
    as_json: AsJson = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a report with charts.")
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the settlement as CSV files.")
    ] = None,
    overlay: flags.Overlay = False,
    day: flags.Day = None,
    column: flags.Column = None,
    unit: flags.Unit = None,
    where: flags.Where = None,
    timezone: flags.Timezone = None,
    date_order: flags.DateOrder = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    sheet: flags.Sheet = None,
    duplicates: flags.Duplicates = None,
    signal_scale: flags.SignalScale = 1,
    invert_signal: flags.InvertSignal = False,
    time_marks: flags.TimeMarks = None,
    step_seconds: flags.StepSeconds = None,
    start: flags.Start = None,
    frequency_response: flags.FrequencyResponse = None,
    battery_kwh: flags.BatteryKwh = None,
    charge_kw: flags.ChargeKw = None,
    discharge_kw: flags.DischargeKw = None,
    arrival_soc: flags.ArrivalSoc = None,
    efficiency: flags.Efficiency = None,
) -> None:
    """Run policies side by side on your files, or on a synthetic day without any.

    Single files replace the folder's. A flag about reading holds for every file, unless its value
    names one: --timezone sessions:Europe/Berlin. `gridflock inspect` shows how a file is read.

    Example: gridflock backtest my-depot --capacity auto --report report.html
    """
    from gridflock.cli.comparison import Comparison
    from gridflock.files.folder import read_scenario
    from gridflock.files.options import Assumptions, Reading
    from gridflock.files.scenario import FileError
    from gridflock.sim.synthetic import synthetic_scenario

    comparison = Comparison.from_flags(
        policy, capacity, mileage_ratio, fault, report, csv, realistic
    )
    readings = flags.readings_from_flags(
        column=column,
        unit=unit,
        where=where,
        timezone=timezone,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        duplicates=duplicates,
        signal_scale=signal_scale,
        invert_signal=invert_signal,
        time_marks=time_marks,
        step_seconds=step_seconds,
        start=start,
        frequency_response=frequency_response,
        day=day,
    )
    assumptions = flags.assumptions_from_flags(
        battery_kwh, charge_kw, discharge_kw, arrival_soc, efficiency
    )
    given = {
        "signal": signal,
        "sessions": sessions,
        "prices": prices,
        "regulation-prices": regulation_prices,
        "sites": sites,
        "loads": loads,
    }
    files = {kind: path for kind, path in given.items() if path}
    if folder or files:
        with failing_on(FileError):
            scenario = read_scenario(folder, files, readings, assumptions, overlay=overlay)
    elif overlay or assumptions != Assumptions() or any(r != Reading() for r in readings.values()):
        fail("these flags are about files; give a FOLDER, or --signal FILE and --sessions FILE")
    else:
        scenario = synthetic_scenario()
    comparison.run(scenario, as_json=as_json)
