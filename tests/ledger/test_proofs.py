import copy

from hypothesis import given
from hypothesis import strategies as st

from spanledger.ledger.merkle import Tree, leaf_hash
from spanledger.ledger.proofs import Prover, proves


@given(st.lists(st.integers(1, 20), min_size=1, max_size=8))
def test_every_leaf_has_a_proof_and_a_damaged_one_is_refused(inserts):
    leaves, tree, heads = [leaf_hash(b"%d" % n) for n in range(sum(inserts))], Tree(), {}
    for count in inserts:
        for leaf in leaves[tree.size : tree.size + count]:
            tree.append(leaf)
        heads[tree.size] = copy.deepcopy(tree)
    prover, size, root_ = Prover(heads, lambda start, end: leaves[start:end]), tree.size, tree.root()
    for index, leaf in enumerate(leaves):
        path = prover.path(index, size)
        assert proves(leaf, index, size, path, root_)
        damaged = [[*path, leaf], *([path[1:], [leaf, *path[1:]]] if path else [])]
        assert not any(proves(leaf, index, size, each, root_) for each in damaged)
        assert not proves(leaf, index + 1, size, path, root_)
