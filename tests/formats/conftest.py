import pytest

import openspiel_hsvi as hsvi


@pytest.fixture
def load(tmp_path):
    def load(text, name, **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return hsvi.read_model(tmp_path / name, **options)

    return load
