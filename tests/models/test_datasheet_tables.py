"""Datasheets in the layouts of makers and lists."""

from pathlib import Path

import numpy as np
import pvlib
import pytest
import typer
from typer.testing import CliRunner

import pvlab
from pvlab.cli.datasheet import datasheet
from pvlab.models.tables import read_datasheets

# The last module of each: Vmp 34.4 V, Imp 11.77 A, Voc 41.4 V, Isc 12.34 A; 0.04, -0.25 and -0.34 %/K
LAYOUTS = {
    "cec workbook": """PV modules, as of May
Manufacturer,Model Number,Nameplate Pmax,PTC,N_s,Nameplate Isc,Nameplate Voc,Nameplate Ipmax,Nameplate Vpmax,\
γPmax,αIsc,βVoc,αIpmax,βVpmax,"IPmax, low","VPmax, NOCT"
,,(W),(W),,(A),(V),(A),(V),(%/°C),(%/°C),(%/°C),(%/°C),(%/°C),(A),(V)
Maker,405,405,380,60,12.34,41.4,11.77,34.4,-0.34,0.04,-0.25,0.01,-0.35,2.35,32.5
""",
    "wordy headings": """Model,Open Circuit Voltage (Voc/V),Short Circuit Current (Isc/mA),\
Voltage at Maximum Power (Vmp/V),Current at Maximum Power (Imp/A),Voc NOCT (V),Temp. coeff. Isc [%/°C],\
TC Voc mV/K,Temperature Coefficient of Pmax (%/°C)
M405,41.4,12340,34.4,11.77,38.9,0.04,-103.5,-0.34
""",
    "a block for NOCT": """Electrical data (NOCT);;
Maximum Power Voltage-VMPP (V);32,2;32,5
Electrical data (STC);;
Peak Power Watts-PMAX (Wp);400;405
Maximum Power Voltage-VMPP (V);34,2;34,4
Maximum Power Current-IMPP (A);11,70;11,77
Open Circuit Voltage-VOC (V);41,2;41,4
Short Circuit Current-ISC (A);12,28;12,34
Temperature Coefficient of PMAX;- 0,34%/°C
Temperature Coefficient of VOC;- 0,25%/°C
Temperature Coefficient of ISC;0,04%/°C
""",
    "columns for NOCT": """Module Type,M400,,M405,
,STC,NOCT,STC,NOCT
Maximum Power Voltage (Vmp),34.2V,32.2V,34.4V,32.5V
Maximum Power Current (Imp),11.70A,9.38A,11.77A,9.41A
Open-circuit Voltage (Voc),41.2V,38.8V,41.4V,38.9V
Short-circuit Current (Isc),12.28A,9.90A,12.34A,9.95A
Cell type,mono,mono,mono,mono
Maximum system voltage,1500 V
Temperature coefficients of Pmax,-0.34%/℃
Temperature coefficients of Voc,-0.25%/℃
Temperature coefficients of Isc,0.04%/℃
No. of cells,120 (6×20)
""",
    "columns of symbols and units": """Power class,,,400,405
Short Circuit Current,ISC,[A],12.28,12.34
Open Circuit Voltage,VOC,[V],41.2,41.4
Current at MPP,IMPP,[A],11.70,11.77
Voltage at MPP,VMPP,[V],34.2,34.4
Temperature Coefficient of ISC,α,[%/K],+0.04
Temperature Coefficient of VOC,β,[%/K],−0.25
Temperature Coefficient of PMPP,γ,[%/K],−0.34
""",
    "units after the values": """Vmp,34.4,V
Imp,11770,mA
Voc,41.4,V
Isc,12.34,A
Isc,0.04,%/K
beta,-0.25,%/K
gamma,-0.34,%/K
""",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_datasheet(layout, tmp_path):
    (path := tmp_path / "sheet.csv").write_text(LAYOUTS[layout], encoding="utf-8")
    fit = pvlab.fit_datasheet(**read_datasheets(path)).isel(curve=-1)
    names = ("v_mp", "i_mp", "v_oc", "i_sc", "alpha_sc", "beta_voc_datasheet", "gamma_pmp_datasheet")
    wanted = (34.4, 11.77, 41.4, 12.34, 0.0004 * 12.34, -0.0025 * 41.4, -0.34)
    np.testing.assert_allclose([fit[name].item() for name in names], wanted, rtol=1e-6)
    assert layout == "units after the values" or "405" in fit.label.item()


def test_sandias_list_agrees_with_its_own_model_when_hot():
    path = next((Path(pvlib.__file__).parent / "data").glob("sam-library-sandia-modules*.csv"))
    fits = pvlab.fit_datasheet(**read_datasheets(path), model="pvsyst")
    modules = pvlib.pvsystem.retrieve_sam("SandiaMod")
    assert fits.ok.sum() == modules.shape[1]
    for row in range(0, modules.shape[1], 50):
        ours = pvlab.models.datasheet.to_model(fits.isel(curve=row)).predict(1000, 65)
        theirs = pvlib.pvsystem.sapm(1000.0, 65.0, modules.iloc[:, row])
        for name in ("i_sc", "v_oc", "p_mp"):
            assert ours[name] == pytest.approx(theirs[name], rel=0.005)


def test_measurements_do_not_pass_for_datasheets(tmp_path):
    (path := tmp_path / "matrix.csv").write_text("G,T,Isc,Voc,Imp,Vmp\n1000,50,9,36,8.4,29\n")
    with pytest.raises(ValueError, match="temperature is not 25"):
        read_datasheets(path)


def test_a_table_gives_a_model_that_holds_when_hot(tmp_path):
    (path := tmp_path / "sheet.csv").write_text(LAYOUTS["a block for NOCT"], encoding="utf-8")
    model = pvlab.load_model(path, label="405")
    assert model.rated_power == 405
    assert model.predict(1000, 65)["p_mp"] == pytest.approx(34.4 * 11.77 * (1 - 0.4 * 0.34))
    with pytest.raises(ValueError, match="0 modules called '410'"):
        pvlab.load_model(path, label="410")


def test_the_command_says_what_it_left_out_missed_and_wrote(tmp_path):
    app = typer.Typer()
    app.command()(datasheet)
    (path := tmp_path / "sheet.csv").write_text(LAYOUTS["cec workbook"], encoding="utf-8")
    said = CliRunner().invoke(app, [str(path)], catch_exceptions=False).output
    assert "not used: Manufacturer, PTC" in said and "gamma_pmp is not met" in said and "low light" in said
    arguments = [str(path), "--model", "pvsyst", "--low-light", "0.97", "-o", str(tmp_path / "m.PAN")]
    assert "holds a refit" in CliRunner().invoke(app, arguments, catch_exceptions=False).output
    power = pvlab.load_model(tmp_path / "m.PAN").predict([1000, 200], [65, 25])["p_mp"]
    np.testing.assert_allclose(power, 34.4 * 11.77 * np.array([1 - 0.4 * 0.34, 0.2 * 0.97]), rtol=0.005)
