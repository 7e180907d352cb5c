import pytest
from genai_prices import Usage, calc_price
from hypothesis import given
from hypothesis import strategies as st

from spanledger.model.event import Event
from spanledger.model.filters import CostFilter
from spanledger.runs.prices import Prices
from spanledger.text.times import parse_iso, to_datetime
from tests.support.otlp import START, chat, root
from tests.support.store import picked

OWN = {"own-*": {"input": 1_000_000, "output": 1_000_000, "cache_read": 0, "cache_write": 0}}


def cost(store, **wanted):
    return store.cost(CostFilter(**wanted))["items"]


@pytest.mark.parametrize("reported", [130_213, 5], ids=["with the cached tokens", "without them"])
def test_only_tokens_that_are_not_cached_go_at_the_full_price(open_store, reported):
    store = open_store(prices=OWN)
    cached = {"gen_ai.usage.cache_read.input_tokens": 128_955, "gen_ai.usage.cache_creation.input_tokens": 1253}
    store.send(chat((reported, 0), model="own-1", attributes=cached))
    assert picked(cost(store), "input_tokens", "cost_usd") == [(130_213, 5)]


def test_reasoning_tokens_are_part_of_the_output(open_store):
    store = open_store(prices=OWN)
    store.send(chat((0, 1970), model="own-1", attributes={"gen_ai.usage.reasoning.output_tokens": 956}))
    assert picked(cost(store), "output_tokens", "reasoning_tokens", "cost_usd") == [(1970, 956, 1970)]


def test_a_call_with_no_known_price_or_tokens_is_counted_apart_and_not_as_free(store):
    store.send(chat(model="home-made"), chat((None, None), at=20))
    assert picked(cost(store), "model_calls", "cost_usd", "unpriced_calls") == [(2, None, 2)]
    store.send(chat((1_000_000, 0), at=30))
    assert picked(cost(store), "model_calls", "cost_usd", "unpriced_calls") == [(3, 2.5, 2)]


def test_cost_is_grouped_and_filtered(open_store):
    store = open_store(prices=OWN)
    store.send(root({"agent.tenant_id": "a"}), chat((1, 0), model="own-1"), chat((2, 0), model="own-2", at=86_400_000))
    store.send(root({"agent.tenant_id": "b", "agent.id": "other"}, trace=2), chat((4, 0), model="own-1", trace=2))
    assert picked(cost(store, by="tenant"), "tenant_id", "cost_usd") == [("b", 4), ("a", 3)]
    assert picked(cost(store, by="agent"), "agent_id", "model_calls") == [("other", 1), ("helper", 2)]
    assert picked(cost(store, by="model"), "model", "cost_usd") == [("own-1", 5), ("own-2", 2)]
    assert picked(cost(store, by="day"), "day", "cost_usd") == [("2026-03-02", 2), ("2026-03-01", 5)]
    assert picked(cost(store, by="run", tenant="a", until="2026-03-02"), "cost_usd") == [1]
    assert picked(cost(store, by="run", limit=1, cursor="1"), "cost_usd") == [3]


@given(
    st.sampled_from(["gpt-4o", "o3", "claude-sonnet-4-5", "gemini-2.5-pro", "deepseek-chat", "sonar-deep-research"]),
    st.lists(st.integers(0, 150_000), min_size=5, max_size=5),
    st.integers(parse_iso("2025-01-01"), START),
)
def test_costs_are_those_of_genai_prices_at_the_calls_time(model, counts, time):
    plain, read, written, text, reasoning = counts
    tokens = {"input_tokens": plain + read + written, "output_tokens": text + reasoning}
    tokens |= {"cache_read_tokens": read, "cache_write_tokens": written}
    usage = Usage(**tokens, output_reasoning_tokens=reasoning)
    provider = "perplexity" if model.startswith("sonar") else None
    expected = calc_price(usage, model, provider_id=provider, genai_request_timestamp=to_datetime(time)).total_price
    call = Event(time, model=model, provider=provider or "", reasoning_tokens=reasoning, **tokens)
    assert Prices().cost(call) == pytest.approx(float(expected))


@pytest.mark.parametrize(
    ("provider", "model"), [("gcp.gemini", "gpt-4o"), ("", "openai/gpt-4o"), ("openai.chat", "GPT-4o")]
)
def test_a_model_is_priced_however_its_provider_is_given(provider, model):
    assert Prices().cost(Event(START, provider=provider, model=model, input_tokens=10**6, output_tokens=0)) == 2.5
