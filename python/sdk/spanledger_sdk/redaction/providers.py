"""The formats of providers' tokens, as RE2 patterns.

Providers document their prefixes but seldom a length, and several have lengthened their tokens or put dots in them.
So each row takes a least length, and goes on to the end of the token.
"""

_ALNUM = "[A-Za-z0-9]"
_SAFE = "[A-Za-z0-9_-]"
_BASE64 = "[A-Za-z0-9+/_=-]"
_DOTTED = rf"{_SAFE}{{20,}}(?:\.{_SAFE}{{2,}})*"


def _prefixed(prefixes: str, rest: str) -> str:
    return f"(?:{'|'.join(prefixes.split())}){rest}"


TOKENS = {
    "aws_key": (
        _prefixed("AKIA ASIA ABIA ACCA", r"[A-Z0-9]{16}\b"),
        _prefixed("ABSK bedrock-api-key-", _BASE64 + "{40,}"),
    ),
    # An installation token is `ghs_`, the app's id and a JWT.
    "github_token": (_prefixed("gh[pousr]_ github_pat_", rf"(?:\d+_eyJ{_SAFE}+(?:\.{_SAFE}+)+|\w{{20,}})"),),
    "slack_token": (_prefixed(r"(?:xoxe\.)?xox[a-eoprs]- xapp- xwfp-", "[A-Za-z0-9%-]{10,}"),),
    "api_key": (
        # OpenAI, Anthropic, OpenRouter, Langfuse; Stripe
        _prefixed("sk-(?:ant|proj|svcacct|admin|or|lf)- [sr]k_(?:live|test|org)_", _SAFE + "{8,}"),
        # Google's API keys, access and refresh tokens and client secrets
        _prefixed(r"AIza AQ\.Ab ya29\.(?:[cd]\.)? 1//0 GOCSPX-", _DOTTED),
        # GitLab, whose routable tokens have dots
        _prefixed("gl(?:pat|oas|dt|rtr?|cbt|ptt|ft|imt|agent|wt|soat|ffct)- GR1348941", _DOTTED),
        # Hugging Face, Groq, xAI, Perplexity, Replicate, Cerebras, E2B
        _prefixed("hf_ api_org_ gsk_ xai- pplx- r8_ csk- (?:sk_)?e2b_", _ALNUM + r"{30}\w*"),
        _prefixed("hf_(?:oauth|jwt)_", _DOTTED),
        # NVIDIA, LangSmith, Together, Pinecone; Fireworks, Tavily
        _prefixed("nvapi- lsv2_(?:pt|sk)_ tgp_v1_ pcsk_", _SAFE + "{20,}"),
        _prefixed("fw_ tvly-(?:dev-|prod-)?", _ALNUM + "{20,}"),
        # npm, RubyGems; PyPI, Docker Hub
        _prefixed("npm_ rubygems_", _ALNUM + "{30,}"),
        _prefixed("pypi-Ag dckr_[po]at_", _SAFE + "{20,}"),
        # Stripe's webhooks, DigitalOcean, Shopify, Databricks, Supabase, Neon, Netlify, Cloudflare
        _prefixed(
            "whsec_ do[opr]_v1_ shp(?:at|ca|pa|ss)_ dapi sbp_(?:oauth_)? napi_ nf[pcoub]_ cf(?:k|ut|at)_",
            _ALNUM + "{30,}",
        ),
        # Vercel; Supabase, PlanetScale, Heroku, Fly.io, Tailscale, Vault, Figma, Postman, New Relic
        _prefixed("vc[piark]_", _ALNUM + "{20}" + _SAFE + "*"),
        _prefixed(
            r"sb_secret_ pscale_(?:tkn|oauth|pw)_ HRKU- fo1_ tskey-[a-z]+- hv[sbr]\. figd_ PMAK- NR(?:AK|II|IQ|AA|RA)-",
            _SAFE + "{20,}",
        ),
        # Grafana, Sentry, Linear, Notion
        _prefixed("glsa_ sntry[uai]_ lin_(?:api|oauth)_ ntn_", _ALNUM + r"{30}\w*"),
        # Grafana Cloud, Sentry, Fly.io, 1Password, Atlassian
        _prefixed("glc_ sntrys_ fm(?:2|1[ra])_ ops_eyJ AT[AC]TT3", _BASE64 + "{32,}"),
        # Doppler, Terraform Cloud, SendGrid, Mailgun, Airtable, HubSpot, Telegram, age
        rf"dp\.(?:ct|pt|st|sa|said|scim|audit)\.(?:[a-z0-9_-]{{2,35}}\.)?{_ALNUM}{{40,}}",
        rf"{_ALNUM}{{14}}\.atlasv1\.{_SAFE}{{40,}}",
        rf"SG\.{_SAFE}{{16,}}\.{_SAFE}{{16,}}",
        r"key-[0-9a-f]{32}\b",
        rf"pat{_ALNUM}{{14}}\.[0-9a-f]{{64}}",
        r"pat-[a-z]{2}\d-[0-9a-f-]{36}",
        rf"(?:bot)?\d{{8,12}}:AA{_SAFE}{{33}}",
        r"AGE-SECRET-KEY-(?:PQ-)?1[0-9A-Z]{58}",
    ),
}
"""By marker label."""

AZURE_MARKS = r"JQQJ9|[78]Q~|(?:\+ASt|ACDb|\+ABa|APIM|AzFu)[A-Za-z0-9+/_-]{6}==|(?:\+ASb|\+AEh|AzCa)[A-Za-z0-9+/]{6}="
"""Azure's keys have no prefix, but a fixed mark inside."""
AZURE_KEY = rf"[A-Za-z0-9+/_.~-]{{3,}}(?:{AZURE_MARKS})[A-Za-z0-9+/_.~=-]*"
WEBHOOKS = {
    "slack_token": r"hooks\.slack\.com/[a-z]+/",
    "token": r"discord(?:app)?\.com/api/webhooks/\d+/",
}
"""By marker label, what comes before the secret part of an address."""
