from tools.public_surface import pinned, surface


def test_nothing_promised_has_gone_or_changed():
    assert sorted(pinned() - surface()) == []


def test_nothing_is_public_by_accident():
    assert sorted(surface() - pinned()) == [], "if meant, run python -m tools.public_surface"
