//! The changes that the simulation draws, and what each of them puts at risk.

use std::time::Duration;

use futures::FutureExt;

use super::{Kind, RECOVERED_WITHIN, Simulation};
use crate::secs;
use crate::world::name;

pub(super) const ALL: [&str; 14] = [
    "power cut",
    "new address",
    "swapped addresses",
    "late name server",
    "replacement",
    "removal",
    "shutdown",
    "new host address",
    "stalled consumer",
    "stopped process",
    "closed site",
    "dropped stream",
    "killed host",
    "closed bus",
];

impl Simulation {
    /// Whether a change with this chance happens now. It is counted if so.
    fn draws(&mut self, change: &'static str, one_in: u32) -> bool {
        assert!(ALL.contains(&change));
        let happens = self.rng.u32(..one_in) == 0;
        if happens {
            *self.drawn.entry(change).or_default() += 1;
            if std::env::var_os("TAGWIRE_TRACE").is_some() {
                println!("{:?} {change}", self.world.now);
            }
        }
        happens
    }

    fn later(&mut self, seconds: &[u64]) -> Duration {
        self.world.now + secs(*self.rng.choice(seconds).unwrap())
    }

    /// Comes about once a second.
    pub(super) fn draw_changes(&mut self) {
        for gate in 0..self.gates.len() {
            self.draw_for_gate(gate);
        }
        self.shelves.disturb(&mut self.world, &mut self.rng);
        if self.world.host.is_none() {
            return;
        }
        if self.draws("killed host", 700) {
            self.end_host();
        } else if !self.is_running() {
        } else if self.draws("new host address", 900) {
            (0..self.gates.len()).for_each(|gate| self.break_connections(gate));
            self.world.move_host();
        } else if self.draws("stalled consumer", 200) {
            self.stalled_until = self.later(&[5, 20, 65]);
        } else if self.draws("stopped process", 400) {
            self.world.host.as_mut().unwrap().is_stopped = true;
            self.host_changed = self.world.now;
            self.host_due = Some(self.later(&[3, 15, 45, 330]));
        } else if self.draws("closed site", 700) {
            let site = self.world.host().site.clone();
            self.wait_for(async move { site.close().await });
            self.stalled_until = self.world.now;
            self.step();
            self.end_host();
        } else if self.draws("dropped stream", 700) {
            self.world.host.as_mut().unwrap().events = None;
            (0..50).for_each(|_| self.step());
            self.end_host();
        } else if self.draws("closed bus", 500) {
            let closing = self.shelves.close_a_line(&self.world, &mut self.rng);
            self.wait_for(closing);
            self.shelves.add_missing(&self.world);
        }
    }

    fn draw_for_gate(&mut self, gate: usize) {
        let now = self.world.now;
        if self.gates[gate].off.is_none() && self.draws("power cut", 400) {
            self.lose_buffer(gate);
            self.world.power_off(gate);
            self.gates[gate].off = Some((now, self.later(&[0, 3, 40])));
        } else if self.world.host.is_some() && self.has_settled(gate) {
            self.draw_move(gate);
        }
        if self.is_running() && self.gates[gate].removed_until.is_none() {
            let site = self.world.host().site.clone();
            let reader = site.reader(&name(gate)).unwrap();
            if self.draws("shutdown", 1500) {
                self.wait_for(reader.shutdown());
            } else if !self.draws("removal", 500) {
                return;
            }
            self.world.update_names();
            self.wait_for(async move { assert!(site.remove(&name(gate)).await) });
            self.end_subscription(gate);
            self.gates[gate].is_in_doubt = true;
            self.gates[gate].removed_until = Some(self.later(&[0, 5, 20]));
        }
    }

    /// Whether the subscription has seen the gate's present unit at its present address. A second change before that could
    /// hide the first from any host.
    fn has_settled(&self, gate: usize) -> bool {
        let history = &self.gates[gate];
        let since = if self.is_running() { self.world.now } else { self.host_changed };
        history.removed_until.is_none() && since > history.last_trouble + RECOVERED_WITHIN
    }

    fn draw_move(&mut self, gate: usize) {
        let other = self.rng.usize(..self.gates.len());
        let moved = if self.draws("replacement", 700) {
            self.lose_buffer(gate);
            self.world.replace(gate, |unit| Kind::of(gate).build(unit));
            return;
        } else if self.draws("new address", 500) {
            let address = self.world.free_address();
            self.world.lease(&[(gate, address)]);
            vec![gate]
        } else if other != gate && self.has_settled(other) && self.draws("swapped addresses", 300) {
            self.world.swap_addresses(gate, other);
            vec![gate, other]
        } else {
            return;
        };
        for gate in moved {
            self.break_connections(gate);
            self.gates[gate].is_in_doubt = true;
            if self.rng.bool() {
                self.lose_buffer(gate);
                self.world.restart(gate);
            }
        }
        if self.draws("late name server", 2) {
            self.names_due = Some(self.later(&[2, 10, 40]));
        } else {
            self.world.update_names();
        }
    }

    fn break_connections(&mut self, gate: usize) {
        self.ledger.allow_repeat(gate, self.buffered(gate));
        self.gates[gate].last_trouble = self.world.now;
    }

    fn lose_buffer(&mut self, gate: usize) {
        let buffered = self.buffered(gate);
        self.ledger.endanger_latest(gate, buffered);
        // What it has sent before a restart is not believed, if that was still waiting for its check.
        self.ledger.endanger_sent(gate, buffered);
        let history = &mut self.gates[gate];
        history.last_trouble = self.world.now;
        history.awaits_repair |= Kind::of(gate) == Kind::Foreign;
    }

    /// Runs a call of the host's to its end.
    fn wait_for(&mut self, call: impl Future<Output = ()> + Send + 'static) {
        let (task, give_up) = (self.world.host().runtime.spawn(call), self.world.now + secs(30));
        while !task.is_finished() {
            assert!(self.world.now < give_up, "an ending hangs");
            self.step();
        }
        task.now_or_never().unwrap().unwrap();
    }

    /// Notes what is at risk when a subscription has ended in an orderly way.
    fn end_subscription(&mut self, gate: usize) {
        self.ledger.allow_repeat(gate, self.buffered(gate));
        self.excuse_unseen_restart(gate);
    }

    /// A gate that has the subscription's settings in its EEPROM shows a restart only to the subscription that knew its timer.
    pub(super) fn excuse_unseen_restart(&mut self, gate: usize) {
        if Kind::of(gate) == Kind::Stored {
            let buffered = if self.gates[gate].off.is_some() { 0 } else { self.buffered(gate) };
            self.ledger.excuse_gone(gate, buffered);
        }
    }

    /// Ends the host's process. Whatever its consumer has not taken goes with it.
    fn end_host(&mut self) {
        let has_stream = self.world.host().events.is_some();
        let unread = self.world.kill_host();
        for gate in 0..self.gates.len() {
            self.end_subscription(gate);
            let buffered = if self.gates[gate].off.is_some() { 0 } else { self.buffered(gate) };
            let is_its_loss = |it: &tagwire::TagEvent| {
                it.reader.as_str() == name(gate) && matches!(it.kind, tagwire::EventKind::Lost(_))
            };
            let has_lost_a_report = !has_stream || unread.iter().any(is_its_loss);
            if Kind::of(gate) == Kind::Unacknowledged {
                self.ledger.endanger_sent(gate, buffered);
            }
            if has_lost_a_report || Kind::of(gate) == Kind::Unacknowledged {
                self.ledger.excuse_gone(gate, buffered);
            }
        }
        self.host_due = Some(self.later(&[0, 10, 40]));
    }

    /// Ends the changes whose time is over.
    pub(super) fn mend_what_is_due(&mut self) {
        let now = self.world.now;
        let is_due = |time: &mut Duration| *time <= now;
        if self.names_due.take_if(is_due).is_some() {
            self.world.update_names();
        }
        if self.host_due.take_if(is_due).is_some() {
            self.start_or_continue_host();
        }
        for gate in 0..self.gates.len() {
            if self.gates[gate].off.take_if(|(_, until)| *until <= now).is_some() {
                self.world.restart(gate);
                self.gates[gate].last_trouble = now;
            }
            if self.is_running() && self.gates[gate].removed_until.is_some_and(|it| it <= now) {
                self.subscribe(gate);
            }
            let history = &mut self.gates[gate];
            let has_wrong_name = self.names_due.is_some() && history.is_in_doubt;
            if history.off.is_some() || has_wrong_name {
                history.last_trouble = now;
            }
        }
    }

    fn start_or_continue_host(&mut self) {
        let now = self.world.now;
        if let Some(host) = &mut self.world.host {
            host.is_stopped = false;
            // The time of the stop does not count towards a recovery that was under way.
            for history in &mut self.gates {
                if history.last_trouble + RECOVERED_WITHIN > self.host_changed {
                    history.last_trouble = now;
                }
            }
        } else {
            self.world.start_host();
            (0..self.gates.len()).for_each(|gate| self.subscribe(gate));
            self.shelves.start(&self.world);
        }
        self.host_changed = now;
    }
}
