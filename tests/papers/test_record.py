"""What a fit's record tells of its sample."""

import geosae as gs
from geosae.errors import muted
from geosae.pipeline.record import record_of


def test_a_predicted_response_is_no_observation(cigarettes, fit_cigarettes):
    data = cigarettes.data.assign(logc=cigarettes.data["logc"].mask(cigarettes.data.index < 5))
    with muted():
        fit = fit_cigarettes(data=data, incomplete="predict")
    assert record_of(fit)["sample"] == {"logc": {"observations": 271, "areas": 46, "periods": 6}}


def test_the_digest_is_of_the_rows_and_not_of_their_order(java):
    whole, reverse, part = (
        record_of(gs.fay_herriot("food ~ x1", data, se="food_se"))["scored"]
        for data in (java.data, java.data[::-1], java.data[1:])
    )
    assert whole == reverse != part
