import pytest
from hypothesis import given
from hypothesis import strategies as st

from water.text_files import decode

NAMES = {
    "cp1252": [
        "Depósito", "Château_d'eau", "Hochbehälter Süd", "Estação Elevatória", "Reservatório São_João",
        "Réservoir Rivière", "Højdebeholder", "Città", "Straße", "Cañada", "€/MWh", "m³/h 20°C", "ÉCOLE",
        "Überlauf", "Växjö", "BOMBA_Nº1", "Größe", "ESTAÇÃO", "Pumpe_Ø200",
    ],
    "cp1250": [
        "Čerpadlo", "Zbiornik_Główny", "Vodojem Střed", "Przepompownia Łódź", "Wieża_ciśnień", "Věž",
        "Víztorony Győr", "Čerpací stanice Plzeň", "Źródło", "Crpna_stanica Varaždin Čakovec",
    ],
    "cp1251": ["Насос", "Резервуар", "Башня Река", "НС-1 РЧВ", "Цена", "бак", "Свердловина_Київ", "НАСОС"],
    "gbk": ["高位水池", "一号泵", "水塔", "泵站", "清水池 加压泵", "电价", "时间", "水源", "朝阳 蓄水罐"],
    "cp932": ["配水池", "ポンプ", "浄水場", "高架水槽", "第1ポンプ場", "価格", "タンクA", "みなみ", "ﾎﾟﾝﾌﾟ"],
    "cp949": ["배수지", "펌프", "정수장", "가압장 물탱크", "가격", "시간", "1호펌프", "서울"],
    "big5": ["高位水池 一號泵", "抽水站 配水池"],
    "cp1253": ["Δεξαμενή Αντλία"],
    "cp1254": ["Pompa_İstasyonu Yıldız Dağı"],
    "cp1256": ["خزان المياه مضخة"],
}  # fmt: skip


@pytest.mark.parametrize(("page", "names"), [(page, name) for page in NAMES for name in NAMES[page]])
def test_a_few_foreign_names_are_enough_to_find_the_code_page(page, names):
    text = "[TANKS]\n" + "".join(f" {name}  62  3  0.5\n" for name in names.split()) + "[END]\n"
    decoded = decode(text.encode(page))
    assert decoded.text == text
    assert decoded.guessed


@pytest.mark.parametrize(("file", "name"), [("cp1252", "Depósito"), ("gbk", "高位水池"), ("gbk", "一号泵")])
def test_ids_in_example_networks_come_back_as_typed(data, file, name):
    assert name in decode((data / "networks" / f"same-{file}-ids.inp").read_bytes()).text.split()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_is_recognised_without_a_guess(encoding):
    text = "[TANKS]\n Depósito 高位水池 62 3\n"
    decoded = decode(text.encode(encoding))
    assert (decoded.text, decoded.guessed) == (text, False)


@pytest.mark.parametrize("text", ["Насос Δp", "Hawaiʻi", "20 ˚C", "Şəki", "خزان"])
def test_short_utf8_is_not_taken_for_a_code_page(text):
    assert decode(text.encode()).text == text


def test_a_stated_encoding_is_used_instead_of_a_guess():
    assert decode("Насос".encode("koi8-r"), "koi8-r").text == "Насос"


@pytest.mark.parametrize(
    ("encoding", "cause"), [("klingon", "no encoding called"), ("utf-8", "not utf-8"), ("hex", "no encoding")]
)
def test_a_wrong_stated_encoding_is_refused_with_the_cause(encoding, cause):
    with pytest.raises(ValueError, match=cause):
        decode("Depósito".encode("cp1252"), encoding)


@given(st.binary(max_size=300).filter(lambda raw: 0 not in raw))
def test_unmarked_bytes_always_decode_and_keep_their_ascii_start(raw):
    assert decode(b"[TITLE]\n" + raw).text.startswith("[TITLE]\n")


def test_a_lone_western_letter_in_utf8_spoils_neither():
    decoded = decode("Estação Depósito ".encode() + "Nível".encode("cp1252"))
    assert (decoded.text, decoded.guessed) == ("Estação Depósito Nível", True)
