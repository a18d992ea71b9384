"""The processes that tests start collect garbage at the tests' own pace."""

import gc

gc.set_threshold(50_000)
