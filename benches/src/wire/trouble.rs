//! A line of watched readers at the moment of trouble, and a caller among their polls. The scenarios are the tests'.

#[path = "../../../tests/bus/rig.rs"]
#[expect(clippy::unwrap_used, clippy::indexing_slicing, reason = "it is written for the tests")]
mod scenarios;

use std::time::Duration;

use anyhow::Result;
use tagwire_sim::Ailment;

use self::scenarios::{Rig, Via};
use super::rig::{self, MODELS, Model};
use crate::figure::{Figure, Target};

fn seconds(work: String, ours: Duration, most: Duration) -> Figure {
    let (value, most) = (ours.as_secs_f64(), (most.as_secs_f64() * 100.0).floor() / 100.0);
    let (ours, beside) = (format!("{value:.2} s"), format!("{most} s"));
    Figure { work, ours, beside, value, unit: " s", target: Target::AtMost(most) }
}

fn times(work: String, ours: String, beside: String, value: f64, most: f64) -> Figure {
    Figure { work, ours, beside, value, unit: "x", target: Target::AtMost(most) }
}

async fn one_line(Model { name, protocol, .. }: Model, via: Via) -> Vec<Figure> {
    let name = format!("{name}{}", if via == Via::Gateway { " behind a gateway" } else { "" });
    let (gap, allowed) = scenarios::power_loss(protocol, via, &(9..=24).collect::<Vec<_>>()).await;
    let cut = scenarios::cut_cable(protocol, via).await;
    let mut figures = vec![
        seconds(format!("{name}, unpolled when 16 of 32 lose power"), gap, allowed),
        seconds(format!("{name}, 32 offline after the cable is cut"), cut, Duration::from_secs(15)),
    ];
    if via == Via::Gateway {
        let work = format!("{name}, a half-open connection is replaced");
        figures.push(seconds(work, scenarios::half_open(protocol).await, Duration::from_secs(10)));
    }
    for (ailment, what) in
        [(Ailment::Garbled, "is garbled"), (Ailment::NoInventory, "answers no inventory")]
    {
        let rig = Rig::new(protocol, via, 32).await.watched().await;
        let slowdown = scenarios::slowdown(&rig, ailment, Duration::from_secs(300)).await;
        let work = format!("{name}, the others' round while one of 32 {what}");
        figures.push(times(work, format!("{slowdown:.2}"), "1".into(), slowdown, 1.25));
    }
    let [mean, longest, alone] = scenarios::write_among_polls(protocol, via).await;
    for (what, time) in [("on average", mean), ("at worst", longest)] {
        let work = format!("{name}, a verified write among 16 polled readers, {what}");
        figures.push(times(
            work,
            super::millis(time),
            super::millis(alone),
            time.div_duration_f64(alone),
            1.5,
        ));
    }
    figures
}

pub(crate) fn paused() -> Result<Vec<Figure>> {
    let mut figures = Vec::new();
    for (model, via) in MODELS.into_iter().flat_map(|it| [(it, Via::Serial), (it, Via::Gateway)]) {
        figures.extend(rig::paused()?.block_on(one_line(model, via)));
    }
    Ok(figures)
}
