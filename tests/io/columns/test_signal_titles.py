"""Which titles are known as signals."""

import pytest

from stanbat.io.columns.signal_titles import signal_kind

KNOWN = {
    "resistance": "resistance_ohm|DCIR (mΩ)|Internal_Resistance(Ohm)|IR|R_10s_SOC50|r0|R_ct (ohm)|"
    "pulse_resistance_charge_50soc|Innenwiderstand|直流内阻(mΩ)|step_resistance|r_1s|"
    "resistance_low_soc|r_total_ohm|R_ct|r_ohmic|r_discharge_10s",
    "efficiency": "coulombic_efficiency|CE (%)|Chg.-DChg. Eff(%)|EnergyEfficiency|库伦效率",
    "voltage": "mean_charge_voltage|Mid Voltage (V)|voltage_kurtosis|OCV",
    "current": "current_slope|current_mean",
    "charging time": "hold_time|cv_q|cc_charge_time|chargetime|CC ratio (%)",
    "temperature": "Temperature (°C)|Tavg|Aux_Temperature_1(C)|T1(?)",
    "curve shape": "dq_sd|curve_capacity|dQdV peak height",
    "swelling": "thickness_mm",
}
UNKNOWN = (
    "cycle_life|rul|eol|resistance_at_eol|final_ce|soh|capacity_ah|charge_capacity|knee|x1|r|"
    "discharge_current|charge_c_rate|soc|dod|time|start_time|days|file_cycle|remaining_time|"
    "voltage|discharge_time|Discharge_Energy(Wh)|batch|rest|2024|total_charge_time|r_long"
)


@pytest.mark.parametrize("kind", KNOWN)
def test_known_titles(kind):
    titles = KNOWN[kind].split("|")
    assert {title: signal_kind(title) for title in titles} == dict.fromkeys(titles, kind)


def test_a_title_that_may_hold_the_answer_or_is_a_setting_is_no_signal():
    assert [title for title in UNKNOWN.split("|") if signal_kind(title)] == []
