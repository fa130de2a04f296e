"""Each make's words for the same few things."""

from dataclasses import dataclass
from typing import Literal

DialectName = Literal["keysight", "fieldfox", "copper-mountain", "librevna", "nanovna-v2", "litevna"]


@dataclass(frozen=True)
class Dialect:
    """Commands, with {start_hz}, {stop_hz}, {points}, {if_bandwidth_hz} and {parameter} to fill in.

    Attributes
    ----------
    makers : one of these is in the answer to *IDN?, in lower case.
    tidy : sent first. One that holds a query is waited for, and the last clears any errors.
    sweep : triggers one sweep and asks about it. One write, because TCP would hold a second one back.
    finished : asked until TRUE, where the answer to `sweep` does not wait for the sweep's end.
    axis : the query for every frequency, or those for start, stop and count; none where `data` holds them.
    release : lets the instrument sweep by itself again.
    """

    makers: tuple[str, ...]
    setup: tuple[str, ...]
    sweep: str
    data: str
    axis: tuple[str, ...]
    release: str
    tidy: tuple[str, ...] = ("*CLS",)
    binary: bool = False
    finished: str | None = None
    errors: str | None = "SYST:ERR?"
    connection: str | None = None


def _band(sense: str) -> tuple[str, ...]:
    return (
        f"{sense}:FREQ:STAR {{start_hz}}",
        f"{sense}:FREQ:STOP {{stop_hz}}",
        f"{sense}:SWE:POIN {{points}}",
        f"{sense}:BWID {{if_bandwidth_hz}}",
    )


DIALECTS: dict[str, Dialect] = {
    "keysight": Dialect(
        makers=("keysight", "agilent"),
        tidy=("CALC1:PAR:DEL 'handsar'", "*CLS"),
        setup=(
            "SENS1:SWE:TYPE LIN",
            *_band("SENS1"),
            "SENS1:AVER:STATE OFF",
            "CALC1:PAR:EXT 'handsar',{parameter}",
            "CALC1:PAR:SEL 'handsar'",
            "FORM:BORD SWAP",
            "FORM REAL,64",
            "TRIG:SOUR IMM",
            "SENS1:SWE:MODE HOLD",
        ),
        sweep="SENS1:SWE:MODE SING;*OPC?",
        data="CALC1:DATA? SDATA",
        binary=True,
        axis=("SENS1:FREQ:STAR?", "SENS1:FREQ:STOP?", "SENS1:SWE:POIN?"),
        release="SENS1:SWE:MODE CONT",
    ),
    "fieldfox": Dialect(
        makers=("keysight", "agilent"),
        tidy=('INST:SEL "NA";*OPC?', "*CLS"),  # its other modes measure no S-parameters, and each keeps its own band
        setup=(*_band("SENS"), "CALC:PAR1:DEF {parameter}", "CALC:PAR1:SEL", "FORM ASC,0", "INIT:CONT 0"),
        sweep="INIT;*OPC?",
        data="CALC:DATA:SDATA?",
        axis=("SENS:FREQ:STAR?", "SENS:FREQ:STOP?", "SENS:SWE:POIN?"),
        release="INIT:CONT 1",
    ),
    # Text, since one edition of the manual allows binary blocks only over HiSLIP.
    "copper-mountain": Dialect(
        makers=("cmt", "copper", "planar"),
        setup=(
            "SENS1:SWE:TYPE LIN",
            *_band("SENS1"),
            "SENS1:AVER:STATE OFF",
            "CALC1:PAR1:DEF {parameter}",
            "CALC1:PAR1:SEL",
            "FORM:DATA ASC",
            "TRIG:SOUR BUS",
            "INIT1:CONT 1",
        ),
        sweep="TRIG:SING;*OPC?",
        data="CALC1:SEL:DATA:SDAT?",
        axis=("SENS1:FREQ:DATA?",),
        release="TRIG:SOUR INT",
    ),
    # Early versions of its program read only whole numbers, and know no *CLS.
    "librevna": Dialect(
        makers=("librevna",),
        tidy=(),
        connection=":DEV:CONN\n:DEV:CONN?",
        setup=(
            ":DEV:MODE VNA",
            ":VNA:SWEEP FREQUENCY",
            ":VNA:ACQ:AVG 1",
            ":VNA:ACQ:IFBW {if_bandwidth_hz:.0f}",
            ":VNA:ACQ:POINTS {points}",
            ":VNA:FREQ:START {start_hz:.0f}",
            ":VNA:FREQ:STOP {stop_hz:.0f}",
        ),
        # From 1.6.2, a second SINGLE TRUE is ignored for a moment after the sweep has finished. A change never is.
        sweep=":VNA:ACQ:SINGLE FALSE\n:VNA:ACQ:SINGLE TRUE\n:VNA:ACQ:FIN?",
        finished=":VNA:ACQ:FIN?",
        data=":VNA:TRAC:DATA? {parameter}",
        axis=(),
        errors=None,
        release=":VNA:ACQ:SINGLE FALSE",
    ),
}
