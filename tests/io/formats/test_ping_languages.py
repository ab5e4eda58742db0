"""Windows' own wording, in UTF-8 and in the code page that `ping > file` writes."""
# ruff: noqa: RUF001

import numpy as np
import pytest

from nettwin._io.read import read

# Title, reply, time-out, heading and counts.
LANGUAGES = {
    "cp850": (
        "Envoi d'une requête 'Ping'  192.0.2.1 avec 32 octets de données\u00a0:",
        "Réponse de 192.0.2.1\u00a0: octets=32 temps=18 ms TTL=115",
        "Délai d'attente de la demande dépassé.",
        "Statistiques Ping pour 192.0.2.1:",
        "    Paquets\u00a0: envoyés = 3, reçus = {}, perdus = {} (perte {}%),",
    ),
    "cp866": (
        "Обмен пакетами с 192.0.2.1 по с 32 байтами данных:",
        "Ответ от 192.0.2.1: число байт=32 время=18мс TTL=115",
        "Превышен интервал ожидания для запроса.",
        "Статистика Ping для 192.0.2.1:",
        "    Пакетов: отправлено = 3, получено = {}, потеряно = {}\n    ({}% потерь)",
    ),
    "cp932": (
        "a.test [192.0.2.1]に ping を送信しています 32 バイトのデータ:",
        "192.0.2.1 からの応答: バイト数 =32 時間 =18ms TTL=115",
        "要求がタイムアウトしました。",
        "192.0.2.1 の ping 統計:",
        "    パケット数: 送信 = 3、受信 = {}、損失 = {} ({}% の損失)、",
    ),
    "gbk": (
        "正在 Ping a.test [192.0.2.1] 具有 32 字节的数据:",
        "来自 192.0.2.1 的回复: 字节=32 时间=18ms TTL=115",
        "请求超时。",
        "192.0.2.1 的 Ping 统计信息:",
        "    数据包: 已发送 = 3，已接收 = {}，丢失 = {} ({}% 丢失)，",
    ),
}


@pytest.mark.parametrize("replies", [0, 2])
@pytest.mark.parametrize("as_utf8", [False, True])
@pytest.mark.parametrize("code_page", LANGUAGES)
def test_replies_and_losses(tmp_path, code_page, as_utf8, replies):
    title, reply, timeout, heading, counts = LANGUAGES[code_page]
    lost = 3 - replies
    counts = counts.format(replies, lost, 100 * lost // 3)
    text = "\r\n".join(["", title, *[timeout] * lost, *[reply] * replies, "", heading, counts, ""])
    (tmp_path / "ping.txt").write_bytes(text.encode("utf-8" if as_utf8 else code_page))
    series = read(tmp_path / "ping.txt")
    np.testing.assert_allclose(series.delay_s, [np.nan] * lost + [0.018] * replies)
    assert series.packet_bytes == 60
    assert not any("summary" in warning for warning in series.warnings)
