from hypothesis import given
from hypothesis import strategies as st

from edgefc.protocol.inbox import Inbox, Letter
from edgefc.protocol.topics import Address

CAPACITY = 50_000


def letter(sender, station, number=0):
    return Letter(Address("counts", sender, station), b"%d" % number, False)


def drain(inbox):
    letters = []
    while inbox:
        letters.append(inbox.take())
    return letters


@given(
    st.lists(st.tuples(st.sampled_from("ab"), st.sampled_from("xyz")), min_size=20),
    st.integers(1, 9),
)
def test_it_stays_bounded_and_keeps_each_topic_in_order_with_its_newest(arrivals, repeats):
    inbox = Inbox(CAPACITY)
    sent = [letter(*arrival, number) for number, arrival in enumerate(arrivals * repeats)]
    dropped = sum(map(inbox.put, sent))
    kept = drain(inbox)
    assert len(kept) + dropped == len(sent)
    assert sum(each.size for each in kept) <= CAPACITY
    for address in {each.address for each in sent}:
        on_topic = [each for each in sent if each.address == address]
        kept_on_topic = [each for each in kept if each.address == address]
        assert kept_on_topic == on_topic[-len(kept_on_topic) :]


def test_a_sender_gains_nothing_by_spreading_over_topics():
    inbox = Inbox(CAPACITY)
    quiet = [letter("quiet", "s0", number) for number in range(5)]
    for each in quiet + [letter("loud", f"s{number}") for number in range(5000)]:
        inbox.put(each)
    assert [each for each in drain(inbox)[:10] if each.address.sender == "quiet"] == quiet
