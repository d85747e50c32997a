import numpy as np

from spotflow.data.arrivals import Arrivals
from spotflow.impacts.assemble import Piece, assemble
from spotflow.impacts.traces import Traces

NODES = ("a", "b", "c")
FIRST = Traces(
    indptr=np.array([0, 2, 3, 4]),
    witness=np.array([2, 0, 1, 1], np.uint16),
    step=np.array([0, 2, 1, 3], np.uint16),
    curves={"mc": np.array([[0.0, 1, 2, 3], [0, 10, 20, 30], [0, 100, 200, 300]])},
    released=np.ones(3, bool),
    reached=Arrivals(np.zeros(4, int), np.zeros(0, int), np.zeros(0, int)),
)
ONE_ROW = Arrivals(np.array([0, 1]), np.array([0]), np.array([1]))
SECOND = Traces(*ONE_ROW, {"mc": np.array([[0.0, 7]])}, np.ones(1, bool), ONE_ROW)


def pieces():
    """Out of order, without the first's middle trace, and with different report steps."""
    yield Piece.whole(SECOND, 1, np.array([0]), np.array([0, 3600]))
    yield Piece(FIRST, np.array([2, 0]), np.array([0, 2]), np.array([90, 30]), np.array([0, 60, 120, 150]))


def test_pieces_land_at_their_positions():
    table = assemble(pieces, NODES, np.array([1.0, 2, 3]), ["mc", "td", "dmc", "nfd"])
    assert table.indptr.tolist() == [0, 1, 2, 4]
    assert table.witness.tolist() == [1, 0, 2, 0]
    assert table.seconds.tolist() == [150, 3600, 0, 120]
    assert table.end.tolist() == [150, 3600, 150]
    assert table.weights.tolist() == [1, 2, 3]
    assert {name: values.tolist() for name, values in table.values.items()} == {
        "mc": [300, 7, 0, 2],
        "td": [1, 60, 0, 1.5],
        "dmc": [300, 7, 0, 2],
        "nfd": [0, 0, 0, 0],
    }
    assert {name: values.tolist() for name, values in table.undetected.items()} == {
        "mc": [300, 7, 3],
        "td": [1, 60, 2],
        "dmc": [0, 0, 0],
        "nfd": [1, 1, 1],
    }


def test_a_response_time_counts_in_each_pieces_own_steps():
    table = assemble(pieces, NODES, np.ones(3), ["mc"], response_time=61)
    assert table.values["mc"].tolist() == [300, 7, 2, 3]
    assert table.seconds.tolist() == [150, 3600, 0, 120]


def test_rows_can_go_to_files(tmp_path):
    def allocate(name, length, dtype):
        return np.lib.format.open_memmap(tmp_path / f"{name}.npy", "w+", dtype, (length,))

    assemble(pieces, NODES, np.ones(3), ["mc"], allocate=allocate).values["mc"].flush()
    assert np.load(tmp_path / "values-mc.npy").tolist() == [300, 7, 0, 2]
    assert np.load(tmp_path / "witness.npy").dtype == np.uint16


def test_traces_concatenate_and_survive_as_arrays():
    twice = Traces.from_arrays(Traces.concatenate([FIRST, FIRST]).arrays())
    assert twice.indptr.tolist() == [0, 2, 3, 4, 6, 7, 8]
    assert twice.step.tolist() == [0, 2, 1, 3] * 2
    assert twice.curves["mc"][:, -1].tolist() == [3, 30, 300] * 2
