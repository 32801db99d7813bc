"""The words of everything that the general reader says. The code decides; the words are looked up here.

A key is a finding's code. Where one code has several wordings, a word after a dot tells them apart.
"""

WORDINGS = {
    # Why a file is refused. These name the cause alone: `_tables.advice` adds the hints that it has tried.
    "no_table.empty": "it is empty",
    "no_table": "it holds no rows with two or more numbers",
    "no_table.short": "it holds fewer than {rows} rows of numbers, too few for a curve",
    "long_preamble": "no table of numbers in the first {limit:,} lines",
    "no_names": "it has no row of column names above rows with numbers",
    "header_not_aligned": "the header {header!r} does not line up with the {width} columns below it",
    "split_cells.header": "the header {header!r} does not line up with the cells below it",
    "split_cells": "line {line} has {cells} cells under {names} names; a name or a value is missing, "
    "or a decimal comma or a space splits a cell",
    "split_decimals": "the row {row!r} seems to use commas both between columns and as decimal marks; "
    "save the file with semicolons or tabs between columns",
    "no_columns": "no columns of voltage and current found",
    "no_column": "no {missing} column found",
    "no_curve": "no column is named as voltage or current, and the numbers trace no curve",
    "unnamed_columns": "{count} columns of numbers have no names that tell voltage and current",
    "unpaired_columns": "the voltages {voltages} do not pair up with the currents {currents}",
    "stepped_current": "the columns have no names, and the first may be a stepped current",
    "bad_hint.same": "{voltage_column:name} and {current_column:name} name the same column",
    "bad_hint.count": "{voltage_column:name} must name one column, or as many as {current_column:name}",
    "bad_hint.text": "{column} holds no numbers, but {cell!r}",
    "no_rows": "{layout:option} needs a row of voltages above rows of currents, "
    "or names such as V1, V2, I1, I2",
    "unequal_lengths": "line {line} lists {v} voltages and {i} currents",
    "two_voltages": "line {line} looks like voltages, as does the row above; start each row with V or I",
    "shortened_list": "a list was cut short with '...' ({text!r}); save it whole",
    "unknown_unit": "the unit of {column!r} is not known",
    "wrong_unit": "the unit of {column!r} is not one of {side}",
    "large_voltage": "the voltage has no unit, and reaches {largest:g}",
    "large_density": "the current density has no unit, and is {j_sc:g} at 0 V",
    "large_current": "the current has no unit, and {largest:.4g} A would be too much for {area:g} cm²",
    "too_many_points": "a curve has more than the limit of {limit:,} points; thin it out",
    "empty": "it holds no points, or no current but zero",
    "shapeless": "the numbers do not look like I-V curves",
    "no_stored_curves": "it holds no voltage and current on (curve, point); open stored fits with pvlab.load",
    "other_json": "it is JSON or XML, but not in the ivcurves layout; load it, "
    "and give read_curves the DataFrame",
    "hint_does_not_apply": "{hints} does not apply: this file's layout fixes its columns, units and sign",
    "no_curves": "no file holds an I-V curve, for example {example}",
    "densities_and_amperes": "{density} is a current density and {current} is in amperes",
    # What was inferred about a file, for the attribute ``inferred``.
    "skipped": "skipped: {cause}",
    "not_read": "not read as points: {lines}",
    "not_read.rows": "not read as rows: {lines}",
    "not_read.lists": "not read as points: rows with damaged lists; {first}",
    "not_read.table": "line {line} starts another table, which was not read",
    "not_used": "not used: {columns}",
    "not_used.row": "not used: the row {row!r}",
    "not_used.zeros": "not used, as they hold only zeros: {sweeps}",
    "not_used.statement": "not used: {key!r}, stated as {value:g}",
    "dialect": "{dialect}",
    "layout.rows": "one curve a row; {layout:option} overrides this",
    "layout.lists": "one curve a row, with lists of points in its cells",
    "layout.other": "the first table tried holds no light curves, and was not read",
    "layout.results": "these columns agree with the results that the file states",
    "columns": "voltage from {voltage}; current from {current}",
    "columns.guessed": "voltage from {voltage}; current from {current}, judged by the numbers alone",
    "curve_column": "curves told apart by {column!r}",
    "split_sweeps": "a new sweep starts where the voltage turns back; {split_sweeps:option} overrides this",
    "out_of_order": "points out of order that trace one curve were kept together",
    "measured_order": "{column!r} is listed in the order of a reverse sweep, so its voltages were reversed",
    "empty_rows": "rows without points were left out",
    "power_rows": "rows that are the voltage times the current were taken for powers",
    "padding": "points at exactly 0 V and 0 A were taken for padding, and left out",
    "missing_points.file": "points without a number were left out",
    "compliance.file": "points at the compliance limit were left out; {compliance:option} keeps them",
    "leads_reversed": "the leads were reversed: the voltage's sign was changed",
    "sign_changed": "generated current is negative in the file: its sign was changed; "
    "{sign:option} overrides this",
    "unit_from_result": "the {side} column has no unit; read as {unit}, which agrees with the file's {key!r}",
    "unit_declared": "the {side} column has no unit; read as {unit}, from {key!r} above the table",
    "unit_assumed": "the {side} column has no unit; read as {unit}, an assumption; {hint} overrides it",
    "unit_assumed.condition": "{key!r} has no unit; assumed {unit}",
    "per_area": "current in {unit} and no area is known, so results are per cm²; {area:option} gives amperes",
    "times_area": "current in {unit}, multiplied by the area",
    "condition": "{role} {value:g}{unit} from {key!r}",
    "condition.each": "{role} from {key!r}",
    "condition.column": "{role} from column {key!r}",
    "irradiance_not_used": "{key!r} has no unit and was not used; give {irradiance:option}",
    "several_values": "the file states several values of {role}, and not which holds for each curve; "
    "give {hint}",
    "serial_dates": "{key!r} was read as serial dates, which count days",
    "no_date": "times were left out, as {key!r} holds no date that is known",
    "day_order": "times were left out, as the dates do not show whether the day comes first; "
    "give {day_first:option}",
    "left_as_text": "{column!r} was left as text: {cause}",
    # What holds for one curve, for the variables ``notes`` and ``doubts``.
    "no_points": "the file has no points for this curve",
    "missing_points": "{n:count point} without a number left out",
    "compliance": "{n:count point} at the compliance limit ({limit:.4g} {unit}) left out",
    "absolute_currents": "the file holds absolute currents; those beyond Voc were made negative",
    "irradiance_varies": "the logged irradiance varies by {share:.0%} during the sweep",
    "dark": "most curves generate no power",
    "contradicted": "the file states {key!r} as {stated:.4g}, but the points give {measured:.4g}",
    "contradicted.all": "{results}",
    "power_disagrees": "{column!r} is {ratio:.3g} times the voltage times the current; "
    "give {voltage_unit:option} and {current_unit:option}",
    "counted_voltages": "the voltages have no name, and may only count the points; "
    "if not, give {voltage_unit:option}",
    "unlikely_temperature": "{key!r} has no unit, and {value:g} °C is unlikely; give {temperature:option}",
    "unlikely_size.voltage": "the voltage has no unit, and {volts:.4g} V is unlikely for this device; "
    "give {voltage_unit:option}",
    "unlikely_size.density": "the current has no unit, and {density:.3g} mA/cm² is unlikely; "
    "give {current_unit:option}",
    "unlikely_size.current": "the current has no unit, and {amps:.3g} A is unlikely from a {volts:.3g} V "
    "device; give {current_unit:option}",
}
