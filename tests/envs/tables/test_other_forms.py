import json
import zipfile
from pathlib import Path

import gymnasium
import numpy as np
import openpyxl
import pytest
from scipy.sparse import coo_array, csr_matrix

from esrlab.envs import EsrlabWarning, InputError, from_arrays, make, solve
from esrlab.experiments import compare

ROWS = [[1, "safe", 2, 1, 1.125], [1, "bold", 2, 0.5, 0], [1, "bold", 3, 0.5, 2], [3, "stop", 2, 1, 1]]
HEADER = ["state", "action", "next_state", "probability", "gain"]
P = np.array([[[0.2, 0.8, 0], [0.2, 0, 0.8], [0.2, 0, 0.8]], [[1, 0, 0]] * 3])
R = np.array([[0, 0], [0, 1], [3, 2.0]])


def write_csv(header, rows):
    Path("t.csv").write_text("\n".join(",".join(map(str, row)) for row in [header.split(","), *rows]))
    return "t.csv"


def write_workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("t.xlsx")
    return "t.xlsx"


@pytest.mark.parametrize(
    "header", ["from,action,to,prob,gain", "idstatefrom,idaction,idstateto,probability,gain", "S,A,Next State,P,gain"]
)
def test_columns_may_have_other_names(header):
    assert solve(write_csv(header, ROWS)).optimum == 1.5


def test_another_name_is_a_reward_beside_the_proper_one():
    assert make(write_csv("state,action,next_state,probability,prob", ROWS)).task.objectives == ("prob",)


@pytest.mark.parametrize("index", ["", "Unnamed: 0"])
def test_an_index_and_text_are_left_out_and_check_says_what_was_read(esrlab, index):
    rows = [[i, *row, "see 2020" * (i % 2)] for i, row in enumerate(ROWS)]
    notes = json.loads(esrlab("check", write_csv(",".join([index, *HEADER, "why"]), rows), "--json").stdout)["notes"]
    assert notes[1:5] == ["2 states: 1, 3.", "1 end state: 2.", "3 actions: safe, bold, stop.", "1 objective: gain."]
    assert "'why' holds only text" in notes[5] and solve("t.csv(start=3.0)").optimum == 1


@pytest.mark.parametrize("cells", [["1", "2", "3", "many"], ["1kg", "2kg", "3kg", "4kg"], ["#REF!"] * 4])
def test_a_column_that_was_meant_for_numbers_is_not_left_out(cells):
    with pytest.raises(InputError, match="is not a number"):
        make(write_csv(",".join([*HEADER, "cost"]), [[*row, cell] for row, cell in zip(ROWS, cells)]))


def test_a_workbook_is_read_like_its_csv():
    path = write_workbook(About=[["Made up"]], Model=[["Title"], [], *([None, *row] for row in [HEADER, *ROWS])])
    assert make(path).fingerprint == make(write_csv(",".join(HEADER), ROWS)).fingerprint
    write_workbook(One=[HEADER, *ROWS], Two=[HEADER, ROWS[0]])
    assert solve("t.xlsx(sheet='Two')").optimum == solve("t.xlsx(sheet=2)").optimum == 1.125
    with pytest.warns(EsrlabWarning, match="sheet= names another"):
        make(path)
    with pytest.raises(InputError, match="Did you mean 'Two'"):
        make("t.xlsx(sheet='Tow')")


def test_a_bad_workbook_is_refused():
    with pytest.raises(InputError, match="cell D2: its formula has no stored value"):
        make(write_workbook(One=[HEADER, [1, "go", 2, "=COS(0)", 0]]))
    with zipfile.ZipFile("t.xlsx", "a", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("large.xml", bytes(201_000_000))
    with pytest.raises(InputError, match="unpacks to 201 MB"):
        make("t.xlsx")
    Path("t.xlsx").write_text("state,action")
    with pytest.raises(InputError, match="as a workbook"):
        make("t.xlsx")


@pytest.mark.parametrize(
    "arrays",
    [
        (P, R),
        (P.astype(np.float32), R.tolist()),
        ([csr_matrix(each) for each in P], csr_matrix(R)),
        (P.transpose(1, 0, 2), R),
        (P, R.T[:, :, None] + 0 * P),
        (coo_array(P), coo_array(R)),
        (coo_array(P.transpose(1, 0, 2)), R),
        (coo_array(P), coo_array(R.T[:, :, None] + 0 * P)),
        (P, [csr_matrix(each) for each in R.T[:, :, None] + 0 * P]),
    ],
)
def test_arrays_are_read_in_every_usual_shape(arrays):
    assert solve(make(from_arrays(*arrays), horizon=4)).optimum == pytest.approx(4)


def test_a_reward_of_minus_infinity_forbids_the_action_whatever_p_says_of_it():
    moves = np.array([[[1, 0], [0, 1], [0.3, np.nan]], [[0, 1], [1, 0], [0, 1]]])  # [state, action, next state]
    gains = np.array([[1, -1, -np.inf], [4, -np.inf, -np.inf]])
    for rewards in (gains, gains.astype(np.float32), gains[:, :, None] + np.zeros(2)):
        env = make(from_arrays(moves, rewards), horizon=3)
        assert solve(env).optimum == -1 + 4 + 4
        assert [env.source.transitions().legal(state) for state in (0, 1)] == [(0, 1), (0,)]


def test_a_state_with_nothing_allowed_does_no_harm_out_of_reach():
    forbidden = np.array([[0, 0], [-np.inf, 1], [-np.inf, -np.inf]])
    assert solve(make(from_arrays(P, forbidden), horizon=2)).optimum == pytest.approx(0.8)


@pytest.mark.parametrize("form", [np.array, csr_matrix])
def test_arrays_may_list_pairs_of_a_state_and_an_action(form):
    """Puterman's two-state example (Markov Decision Processes, section 3.1), whose value at 0.95 is -60/7."""
    moves, gains, pairs = [[0.5, 0.5], [0, 1], [0, 1]], [5, 10, -1], {"s_indices": [0, 0, 1], "a_indices": [0, 1, 0]}
    np.savez("t.npz", P=moves, R=gains, **pairs)
    for given in (from_arrays(form(moves), gains, **pairs), "t.npz"):
        assert solve(make(given, horizon=400, discount=0.95)).optimum == pytest.approx(-60 / 7)
    for wrong, cause in [([0, 0, 0], "a pair twice"), ([0, -1, 0], "a_indices must"), (None, "a_indices must")]:
        with pytest.raises(InputError, match=cause):
            from_arrays(form(moves), gains, **pairs | {"a_indices": wrong})


def test_arrays_may_be_a_file_and_have_several_objectives_and_starts():
    np.savez("t.npz", P=P, R_wood=R, R_age=np.arange(3), start=[0.5, 0, 0.5])
    assert (
        solve(make("t.npz", "wood + age", 1)).optimum == 2.5 and solve(make("t.npz(start=1)", "wood", 1)).optimum == 1
    )
    assert compare(from_arrays(P, R), "random", horizon=4, episodes=5, seeds=1, jobs=1)["optimum"] == pytest.approx(4)


@pytest.mark.parametrize(
    "arrays, cause",
    [
        ((P[0], R), "must be .actions, states, states"),
        ((P[:, :, :1], R), "must be .actions, states, states"),
        ((P, R.T), "transposed"),
        ((P[[0, 1, 1]], np.eye(3)), "ambiguous.*order="),
        ((P * 0.9, R), "state 0 and action 0 sum to 0.9"),
        ((P, R * np.nan), "NaN"),
        ((P, np.where(R == 3, np.inf, R)), r"\+inf for state 2 and action 0"),
        ((P, np.where(R >= 2, -np.inf, R)), "State 2 can be reached, but each of its actions has a reward of -inf"),
        ((P, np.array([-np.inf, 0, 0])), "State 0 can be reached"),
        ((P, np.full(3, -np.inf)), "State 0 can be reached"),
        ((coo_array(P[0]), R), "must be .actions, states, states"),
        ((P, R, 3), "start must be"),
        ((P, "text"), "array of numbers"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(arrays, cause):
    with pytest.raises(InputError, match=cause):
        from_arrays(*arrays)


class Forest(gymnasium.Env):
    horizon, observation_space, action_space, P, R = 4, gymnasium.spaces.Discrete(3), gymnasium.spaces.Discrete(2), P, R

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = 0
        return 0, {}

    def step(self, action):
        reward, self.state = R[self.state, action], int(self.np_random.choice(3, p=P[action, self.state]))
        return self.state, reward, False, False, {}


def test_an_environment_may_publish_arrays():
    assert solve(Forest).optimum == pytest.approx(4)
    with pytest.raises(InputError, match="differ from its table"):
        solve(type("Wrong", (Forest,), {"R": 2 * R}))
