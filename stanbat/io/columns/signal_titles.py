"""The titles under which a table gives a signal: something measured beside the capacity."""

from __future__ import annotations

import re
from functools import lru_cache

from stanbat.io.columns.glossary import Glossary

# What each kind of signal is called in a report.
RESISTANCE, EFFICIENCY, VOLTAGE, CURRENT = "resistance", "efficiency", "voltage", "current"
STAGES, TEMPERATURE, CURVE, SWELLING = "charging time", "temperature", "curve shape", "swelling"

_GLOSSARY = Glossary(
    {
        RESISTANCE: "resistance resistances impedance ir dcir acir dcr acr esr asi ri rdc rac rct "
        "rint rohm rpol rsei widerstand innenwiderstand impedanz resistencia impedancia 内阻 电阻 "
        "阻抗 内部抵抗 抵抗 内阻值 저항 내부저항 임피던스",
        "symbol": "r re rs rp z res imp",
        "ohm": "ohm ohms mohm mohms uohm milliohm milliohms ω mω uω",
        "pulsed": "pulse pulses hppc dc ac soc ohmic ct sei 脉冲 直流 交流",
        "which": "low high short long total norm ref reference",
        EFFICIENCY: "efficiency eff ce effizienz wirkungsgrad rendement efficacite eficiencia 效率 "
        "効率 효율",
        VOLTAGE: "voltage volt volts v mv potential spannung tension voltaje 电压 電圧 전압",
        "open": "ocv hysteresis polarization polarisation overpotential",
        CURRENT: "current",
        "usual": "mean avg average median mid midpoint mittlere moyenne media 平均 中值 평균",
        "shape": "std sd var variance skew skewness kurtosis slope entropy",
        "stage": "cc cv ccc cvc hold 恒流 恒压",
        "worked": "charge charging chg lade 充电 充電 충전",
        "span": "time duration zeit dauer 时间 時間 시간",
        "amount": "q capacity cap ah mah ratio share fraction 容量 比",
        TEMPERATURE: "temperature temp tmax tmin tavg temperatur temperatura 温度 온도",
        CURVE: "dq dqdv dvdq ica dva",
        SWELLING: "thickness swelling expansion dicke 厚度",
        "": "internal interne interna transfer step discharge discharging dchg dis "
        "entlade coulombic coulomb columbic faradaic energy energie round trip max min maximum "
        "minimum peak height area rise growth increase relative rel normalized normalised delta "
        "log rest relaxation surface ambient environment aux chamber can percent pct s sec secs ms "
        "h hz khz c k degc deg a ma mm um real imag 库伦 库仑 能量 放电 充放电 放電 "
        "クーロン 방전 쿨롱",
    }
)


def _kind(own: frozenset[str]) -> str | None:
    if RESISTANCE in own or "ohm" in own or {"symbol", "pulsed"} <= own:
        return RESISTANCE
    if "which" in own:  # a total of anything else may be over the whole life
        return None
    for kind in (CURVE, EFFICIENCY, TEMPERATURE, SWELLING):
        if kind in own:
            return kind
    if "open" in own or (VOLTAGE in own and own & {"usual", "shape"}):
        return VOLTAGE
    if {CURRENT, "shape"} <= own or own == {CURRENT, "usual"}:
        return CURRENT
    if ("stage" in own and own & {"span", "amount"}) or {"worked", "span"} <= own:
        return STAGES
    return None


@lru_cache(maxsize=8192)
def signal_kind(title: str) -> str | None:
    """None unless every word is understood: `resistance_at_eol` or `final_ce` may hold the answer.

    Numbers are passed over, as they are in `R_10s_SOC50 (mOhm)`.
    """
    if title == "curve_capacity":
        return CURVE
    if re.fullmatch(r"(?i)t\d+ ?(?:\(.{1,2}\))?", title):  # a cycler's thermocouple
        return TEMPERATURE
    if re.fullmatch(r"(?i)r_?(?:0|(?:(?:dis)?charge_|d?chg_|dis_)?\d+(?:\.\d+)?_?m?s)", title):
        return RESISTANCE
    return _kind(_GLOSSARY.meanings(re.sub(r"\d+", " ", title)))
