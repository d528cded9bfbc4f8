"""The config file and the environment: what is read, and the one line for what is not."""

import random
from pathlib import Path

import pytest

from worker.config import Settings, load_settings
from worker.config.duration import format_duration, parse_duration
from worker.errors import UsageError

SECRET = "hunter2"
COMMENTED = (Path(__file__).parents[2] / "config/worker.toml").read_bytes()


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(text="", **variables):
        for name, value in variables.items():
            monkeypatch.setenv(f"AUC_WORKER__{name}", value)
        Path("w.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_settings(Path("w.toml"))

    return load


@pytest.fixture
def refusal(load):
    def refusal(text="", **variables):
        with pytest.raises(UsageError) as caught:
            load(text, **variables)
        assert str(caught.value).isprintable()
        return str(caught.value)

    return refusal


def test_an_empty_file_and_no_file_give_the_defaults(load):
    assert load() == load_settings(None) == Settings()


@pytest.mark.parametrize(
    ("window", "size"),
    [("", 10_000), ('duration = "1h"', None), ('half_life = "1h"', None), ("size = 5", 5)],
)
def test_size_has_no_default_beside_a_time(load, window, size):
    assert load(f"[window]\n{window}").window.size == size


@pytest.mark.parametrize(
    ("text", "duration_ms"),
    [("250ms", 250), ("1.5s", 1500), ("1h30m", 5_400_000), ("2 Days", 172_800_000), (0, 0)],
)
def test_durations(text, duration_ms):
    assert parse_duration(text) == parse_duration(format_duration(duration_ms)) == duration_ms


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_file_as_any_editor_saves_it(load, encoding, newline):
    text = f'[labels]{newline}positive = ["impayé"]{newline}'
    assert load(text.encode(encoding)).labels.positive == ("impayé",)


def test_a_legacy_code_page_is_not_guessed(refusal):
    text = '[labels]\npositive = ["impayé"]'.encode("cp1252")
    assert refusal(text) == "w.toml: line 2 is not valid text; save the file as UTF-8"


def test_dotted_client_keys_need_no_quotes(load):
    client = load('[kafka.client]\nsasl.username = "me"\n"linger.ms" = 5').kafka.client
    assert client == {"sasl.username": "me", "linger.ms": 5}


def test_variables_override_the_file(load):
    settings = load(
        '[window]\nsize = 5\nepsilon = 0.1\n[kafka.client]\nsasl.username = "me"',
        WINDOW__SIZE="500",
        WINDOW__EPSILON="",
        JOIN__SETTLE="true",
        JOIN__MAX_DELAY="1h",
        LABELS__POSITIVE='["a", "b"]',
        PREDICTIONS__SEGMENTS__COUNTRY="user.country",
        KAFKA__CLIENT__SASL_PASSWORD=SECRET,
    )
    assert (settings.window.size, settings.window.epsilon) == (500, None)
    assert (settings.join.settle, settings.join.max_delay) == (True, 3_600_000)
    assert settings.labels.positive == ("a", "b")
    assert settings.predictions.segments == {"country": "user.country"}
    assert settings.kafka.client == {"sasl.username": "me", "sasl.password": SECRET}
    assert SECRET not in repr(settings)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[window]\nsise = 5", "unknown key window.sise (did you mean window.size?)"),
        ("[windows]\nsize = 5", "unknown key windows (did you mean window?)"),
        ("[window]\nmax_delay = '1d'", "did you mean join.max_delay?"),
        ("[kafka]\n'sasl.username' = 'me'", "a client's own go in kafka.client"),
        ("window = 5", "window: must be a table"),
        ("[window]\nsize = 0", "window.size: must be greater than or equal to 1"),
        ("[window]\nsize = 1.5", "window.size: must be a whole number"),
        ("[window]\nsize = true", "window.size: must be a number"),
        ("[window]\nepsilon = nan", "window.epsilon: must be a finite number"),
        ("[window]\nduration = '0s'", "window.duration: must be longer than 0"),
        ("[join]\nmax_delay = 7", "join.max_delay: must be a duration with a unit"),
        ("[join]\nmax_delay = '-1d'", "join.max_delay: must be a duration with a unit"),
        ("[join]\nmax_delay = '1M'", "could be minutes or months"),
        ("[join]\non_timeout = 'keep'", "must be 'drop' or 'negative'"),
        ("[predictions]\nscore = 'a[b'", "predictions.score: 'a[b' is not a path from character 2"),
        ("[predictions]\nid = '@header'", "must name a header"),
        ("[predictions]\ntopic = 'a b'", "predictions.topic: must be 1 to 249 ASCII"),
        ("[labels]\ntopic = 'predictions'", "predictions.topic and labels.topic are both"),
        ("[labels]\npositive = []", "labels.positive: must have at least one"),
        ("[labels]\npositive = [1]\nnegative = ['1']", "'1' is in both positive and negative"),
        ("[kafka.client]\n'enable.auto.commit' = true", "exactly-once delivery depends on it"),
        ("[kafka.client]\n'group.id' = 'g'", "use kafka.group_id"),
        ("[output]\npooled = false\n[alerts]\ndrop = 0.1", "remove output.pooled = false"),
        ("[registry]\nurl = 'localhost:8081'", 'must start with "http://"'),
        ("[metrics]\nlisten = 'localhost'", "must be a host and a port"),
        ("[join]\nmax_delay = 7d", "line 2, column 14); put text and durations in quotes"),
        ("[join]\nsettle = True", "write true and false in lower case"),
        ("[window]\nepsilon = 0,1", "write numbers with a decimal point"),
        ("[labels]\ntopic = \u201cx\u201d", "instead of curly ones"),
        ('[state]\ndir = "C:\\data"', "put text with backslashes in 'single quotes'"),
        ("```toml\n[join]\n```", "remove the lines of backquotes"),
        ("kafka:\n  group_id: g", "this is not YAML or JSON"),
        pytest.param("a = " + "[" * 5000, "nested too deeply", id="deep"),
        pytest.param("#" * (2**20 + 1), "over 1 MiB", id="large"),
    ],
)
def test_a_mistake_gets_one_line_with_the_file_and_the_fix(refusal, text, words):
    line = refusal(text)
    assert line.startswith("w.toml")
    assert words in line


@pytest.mark.parametrize("name", ["WINDOW__SIZE", "WINDOW__SISE", "WINDOWS__SIZE", "WINDOW"])
def test_a_wrong_variable_is_named(refusal, name):
    assert refusal(**{name: "many"}).startswith(f"AUC_WORKER__{name}: ")


def test_only_the_first_few_mistakes_are_listed(refusal):
    assert refusal("a = 1\nb = 1\nc = 1\nd = 1\ne = 1").endswith("; and 2 more")


def test_a_file_that_cannot_be_opened_is_named(tmp_path):
    with pytest.raises(UsageError, match=r"absent\.toml: No such file"):
        load_settings(tmp_path / "absent.toml")


@pytest.mark.parametrize(
    "text",
    [
        f"[kafka]\npassword = '{SECRET}'",
        f"[kafka]\nclient = '{SECRET}'",
        f"[kafka.client]\n'sasl.jaas.config' = '{SECRET}'",
        f"[kafka.client]\n'sasl.password' = {SECRET}",
        f"[registry]\nurl = 'me:{SECRET}@localhost'",
    ],
)
def test_no_error_repeats_a_secret(refusal, text):
    assert SECRET not in refusal(text)


def test_a_damaged_file_is_read_or_refused(load):
    rng = random.Random(1)
    pieces = [b"", b"\n", b"\0", b"\xff", b"[", b"[[", b"{}", b"=", b".", b'"', b"-", b"9" * 30]
    text = COMMENTED.replace(b"\n# ", b"\n").partition(b"\n\n")[2]
    lines = [line.partition(b" #")[0] for line in text.split(b"\n")]
    outcomes = set()
    for _ in range(300):
        damaged = list(lines)
        number = rng.randrange(len(lines))
        cut = rng.randrange(len(lines[number]) + 1)
        damaged[number] = lines[number][:cut] + rng.choice(pieces) + lines[number][cut + 1 :]
        try:
            outcomes.add(type(load(b"\n".join(damaged))))
        except UsageError as error:
            outcomes.add(str(error).isprintable())
    assert outcomes == {Settings, True}


def test_topic_settings_come_from_the_file_or_the_environment(tmp_path, monkeypatch):
    path = tmp_path / "w.toml"
    path.write_text('[kafka.topic_config]\nsegment.bytes = ""\npreallocate = true\n')
    monkeypatch.setenv("AUC_WORKER__KAFKA__TOPIC_CONFIG__MIN_INSYNC_REPLICAS", "2")
    assert load_settings(path).kafka.topic_config == {
        "segment.bytes": "",
        "preallocate": "true",
        "min.insync.replicas": "2",
    }


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('topic_config = { "cleanup.policy" = "delete" }', "remove 'cleanup.policy'"),
        ('oauth_callback = "tokens.fetch"', 'must be "module:function"'),
    ],
)
def test_kafka_settings_that_cannot_work(tmp_path, line, words):
    (tmp_path / "w.toml").write_text(f"[kafka]\n{line}\n")
    with pytest.raises(UsageError, match=words):
        load_settings(tmp_path / "w.toml")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[comparisons]\nchampion = "a"', "a name for each, such as [comparisons.rollout]"),
        ('[[comparisons]]\nchampion = "a"', "a name for each"),
        ('[comparisons.r]\nchampion = "a"', "comparisons.r.challenger: must be set"),
        ('[comparisons.r]\nchampion = "a"\nchalenger = "b"', "mean comparisons.r.challenger?"),
        ('[comparisons.r]\nchampion = "a"\nchallenger = "a"', "must be different models"),
        ('[comparisons.r]\nchampion = "a"\nchallenger = "b"', "so set predictions.model"),
    ],
)
def test_a_comparison_needs_a_name_and_two_models(refusal, text, cause):
    assert cause in refusal(text)


def test_a_variable_can_name_the_challenger(load):
    text = 'predictions.model = "m"\ncomparisons.rollout = {champion = "a", challenger = "b"}'
    assert load(text, COMPARISONS__ROLLOUT__CHALLENGER="c").comparisons["rollout"].challenger == "c"
