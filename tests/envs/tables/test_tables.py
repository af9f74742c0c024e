import pytest

from esrlab.envs import EsrlabWarning, InputError, make, solve
from esrlab.trainers import train

CLEAN = """state,action,next_state,probability,gain,side effects
café,wait,café,0.25,1.5,0
café,wait,shop,0.75,-2,1
café,go,home,1,1250.5,2
shop,buy,home,0.5,4,0
shop,buy,home,0.5,8,0
"""
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def load(tmp_path, data, options="", **keywords):
    (tmp_path / "t (1).csv").write_bytes(data.encode() if isinstance(data, str) else data)
    return make(f"t (1).csv{options}", **{"utility": "gain - side_effects", "horizon": 2} | keywords)


def test_a_table_means_what_its_rows_say(tmp_path):
    env = load(tmp_path, CLEAN)
    wait_once = 0.25 * 1.5 + 0.75 * -3
    random = (1248.5 + wait_once + 0.25 * (1248.5 + wait_once) / 2 + 0.75 * 6) / 2
    assert (solve(env).optimum, solve(env).random) == pytest.approx((1248.5, random))
    assert (env.task.state_names, env.task.action_names) == (("café", "shop", "home"), ("wait", "go", "buy"))
    assert set(train(load(tmp_path, CLEAN, "(start='shop')"), "random", episodes=50).utilities) == {4, 8}


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("é", "e\u0301", 1),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " ,\u00a0"),
        CLEAN.replace("\n", ",,\n\n , ,\n"),
        CLEAN.replace("state,action,next_state,probability,gain", "STATE,Action,Next State,Probability,Gain"),
        "My plan; version 2, final\n\n" + CLEAN,
        "```csv\n" + CLEAN + "```\n",
        CLEAN.replace("0.25", "０．２５").replace("-2", "2-"),
        "sep=;\n" + SEMICOLONS,
        SEMICOLONS.replace("1250,5", "1.250,5"),
        SEMICOLONS.replace("1250,5", "1 250,5 €"),
        CLEAN.replace("0.25", "25%").replace("0.75", "3/4").replace("-2", "−2").replace("1250.5", '"1,250.50"'),
    ],
)
def test_files_as_people_save_them_read_as_the_clean_one(tmp_path, data):
    clean, messy = load(tmp_path, CLEAN), load(tmp_path, data)
    assert (messy.fingerprint, messy.task.state_names) == (clean.fingerprint, clean.task.state_names)
    assert messy.task.objectives == ("gain", "side effects")


@pytest.mark.parametrize("third", ["0.333", "0.33", "33.3%", "1/3", "0.3333333333"])
def test_rounded_thirds_are_thirds(tmp_path, third):
    rows = "".join(f"a,x,b,{third},{gain}\n" for gain in (0, 3, 9))
    env = load(tmp_path, "state,action,next_state,probability,gain\n" + rows, utility=None, horizon=None)
    assert (env.task.horizon, solve(env).optimum) == (1, pytest.approx(4, abs=1e-9))


@pytest.mark.parametrize(
    "data, message",
    [
        (CLEAN.replace("0.75", "0.74"), r"line 2: .*'café'.*'wait' sum to 0.99 \(lines 2, 3\)"),
        (CLEAN.replace("0.75", "75"), "line 3: .*add the % sign"),
        (CLEAN.replace("probability", "probabilty"), "line 1: there is no column 'probability'. Is it 'probabilty'"),
        (CLEAN.replace(",8,", ",lots,"), "line 6: 'lots' in column 'gain' is not a number"),
        (CLEAN.replace(",8,", ",nan,"), "line 6: 'nan'"),
        (CLEAN.replace(",8,", ",,"), "line 6: column 'gain' is empty"),
        (CLEAN.replace("1.5", "1,5"), "line 2: it has 7 cells"),
        (CLEAN.replace("go,home", "go,"), "line 4: column 'next_state' is empty"),
        (CLEAN.replace("side effects", "Gain"), "two columns"),
        ("state;action;next_state;probability;gain\na;x;b;1;1.250\n", "line 2: .*decimal="),
        (CLEAN + "Total,,,,1262,3\n", "line 7: .*holds totals"),
        (CLEAN + ",,,%,EUR,days\n", "line 7: .*holds totals, units"),
        (CLEAN.splitlines()[0], "no rows"),
        ("", "is empty"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_bad_tables_name_the_file_the_line_and_the_fix(tmp_path, data, message):
    with pytest.raises(InputError, match=rf"t \(1\).csv.*{message}"):
        load(tmp_path, data)


@pytest.mark.parametrize("mark, value", [(",", 1250), (".", 1.25)])
def test_an_option_settles_an_unclear_number(tmp_path, mark, value):
    env = load(
        tmp_path, "state;action;next_state;probability;gain\na;x;b;1;1.250\n", f"(decimal='{mark}')", utility=None
    )
    assert solve(env).optimum == value


@pytest.mark.parametrize("typo", ["shpo", "Shop", "shopp", "ｓｈｏｐ"])
def test_a_misspelt_next_state_is_warned_of(tmp_path, typo):
    with pytest.warns(EsrlabWarning, match=f"line 3: .*'{typo}'.*Did you mean 'shop'"):
        load(tmp_path, CLEAN.replace("wait,shop", f"wait,{typo}"))


def test_states_that_differ_only_in_case_are_warned_of(tmp_path):
    with pytest.warns(EsrlabWarning, match="line 4: 'Café' and 'café' count as different states"):
        load(tmp_path, CLEAN.replace("café,go", "Café,go"))


@pytest.mark.filterwarnings("error")
def test_a_long_chain_gives_its_horizon_and_no_warning(tmp_path):
    rows = "".join(f"day {i},x,day {i + 1},1,1\n" for i in range(5000))
    env = load(tmp_path, "state,action,next_state,probability,gain\n" + rows, utility=None, horizon=None)
    assert env.task.horizon == 5000


def test_a_table_with_a_cycle_asks_for_a_horizon(tmp_path):
    with pytest.raises(InputError, match="--horizon"):
        load(tmp_path, CLEAN, horizon=None)
