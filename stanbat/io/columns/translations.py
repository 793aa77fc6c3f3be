"""Titles in Chinese, Japanese, Korean, German, French and Spanish, word by word in English."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

# In lower case and without accents. These may be run together, as in 放电比容量 and Ladekapazität.
_PARTS = {
    "cell": "电芯 電芯 单体 單體 セル 셀 zelle zellen zell",
    "battery": "电池 電池 バッテリー バッテリ 배터리 전지 batterie akku",
    "sample": "样品 樣品 样本 樣本 試料 サンプル 시료 샘플 proben",
    "barcode": "条码 條碼 条形码 バーコード 바코드",
    "channel": "通道 チャンネル チャネル 채널 kanal",
    "name": "名称 名稱 名 이름 명 bezeichnung",
    "number": "编号 編號 号 號 番号 번호 nummer nr",
    "index": "序号 序號",
    "datapoint": "数据序号 數據序號 记录序号 記錄序號",
    "count": "次数 次數 次 回数 回 数 數 횟수 회 수 anzahl zahl",
    "cycle": "循环 循環 圈 周期 週期 サイクル 사이클 싸이클 zyklus zyklen",
    "capacity": "容量 電容量 电量 電量 용량 kapazitat kapazitaet",
    "discharge": "放电 放電 방전 entlade entladung entladungs entladen entladene",
    "charge": "充电 充電 충전 lade ladung ladungs laden geladene",
    "specific": "比 克 비 spezifische spez",
    "retention": "保持率 維持率 维持率 유지율 serhalt serhaltung",
    "energy": "能量 エネルギー 電力量 에너지 energie",
    "time": "时间 時間 시간 zeit uhrzeit dauer",
    "total": "总 總 累计 累計 累積 総 積算 トータル 총 전체 누적 gesamt",
    "test": "测试 測試 试验 試驗 試験 テスト 시험 테스트 test versuchs pruf mess",
    "elapsed": "経過 经过 經過 경과 verstrichene",
    "run": "运行 運行 lauf",
    "prog": "programm progr",
    "relative": "相对 相對 相対 상대",
    "absolute": "绝对 絕對 絶対 系统 系統 真实 절대",
    "date": "日期 日付 날짜 일자 datum",
    "datetime": "日時 時刻 时刻 일시 时间戳 タイムスタンプ zeitstempel",
    "current": "电流 電流 전류 strom stromstarke stromstaerke",
    "voltage": "电压 電壓 電圧 전압 spannung",
    "potential": "电位 電位 전위 potenzial",
    "step": "工步 步骤 步驟 步次 ステップ 스텝 단계 schritt",
    "type": "类型 類型 種類 種別 タイプ 유형 타입 종류 typ",
    "state": "状态 狀態 状態 ステータス 상태 zustand",
    "mode": "模式 モード 모드 modus",
    "frequency": "频率 頻率 周波数 주파수 frequenz",
    "impedance": "阻抗 インピーダンス 임피던스 impedanz",
    "real": "实部 實部 実部 実数部 実数 实数部分 실수부 실수 realteil",
    "imaginary": "虚部 虛部 虚数部 虚数 虚数部分 허수부 허수 imaginarteil imaginaerteil",
    "modulus": "模值 模 幅值 絶対値 크기 절댓값 betrag",
    "phase": "相位 相位角 相角 位相 位相角 위상 위상각 phasenwinkel",
    "": "の 的 成分 성분",
}
# These must stand alone: run together, "capacité de charge" and "capacité décharge" are the same.
_WORDS = {
    "cell": "cellule celda celula",
    "battery": "bateria pila pile",
    "sample": "echantillon muestra",
    "channel": "voie canal",
    "name": "nom",
    "number": "numero nombre num no n",
    "cycle": "ciclo ciclos cycles",
    "capacity": "capacite capacidad",
    "discharge": "decharge dechargee descarga descargada",
    "charge": "chargee carga cargada",
    "specific": "specifique massique especifica",
    "retention": "retencion",
    "energy": "energia",
    "time": "temps duree heure tiempo hora",
    "total": "totale",
    "test": "essai ensayo prueba",
    "elapsed": "ecoule transcurrido",
    "date": "fecha",
    "datetime": "horodatage",
    "current": "courant intensite corriente intensidad",
    "voltage": "tension voltaje",
    "potential": "potentiel potencial",
    "step": "etape pas paso etapa",
    "type": "tipo",
    "state": "etat statut estado",
    "mode": "modo",
    "frequency": "frequence frecuencia",
    "impedance": "impedancia",
    "real": "reel reelle",
    "imaginary": "imaginaire imaginaria imaginario imaginar",
    "modulus": "modulo",
    "phase": "fase dephasage desfase",
    "part": "partie parte",
    "": "de du d la l en del der des et y und",
}
_ENGLISH = {word: english for english, words in _PARTS.items() for word in words.split()}
_ALONE = {word: english for english, words in _WORDS.items() for word in words.split()}
_LETTERS = max(map(len, _ENGLISH))
_LONGEST = 4  # words in a name, whose every order is tried


@lru_cache(maxsize=8192)
def _translated(word: str) -> tuple[str, ...]:
    if word in _ALONE:
        return (_ALONE[word],)
    rest, english = word, []
    while rest:
        starts = (rest[:end] for end in range(min(len(rest), _LETTERS), 0, -1))
        if not (part := next((start for start in starts if start in _ENGLISH), "")):
            return (word,)
        rest = rest.removeprefix(part)
        english.append(_ENGLISH[part])
    return tuple(english)


def is_foreign(word: str) -> bool:
    return _translated(word) not in ((word,), ("",))


def in_english(words: Sequence[str]) -> tuple[str, ...]:
    """Each word once, so that a title may be in two languages. Empty if none is foreign."""
    if not any(map(is_foreign, words)) or _ALONE.get(words[-1]) == "":  # as in "Capacité D"
        return ()
    english = [part for word in words for part in _translated(word)]
    once = tuple(dict.fromkeys(filter(None, english)))
    return once if len(once) <= _LONGEST else ()
