//! Turns the agent's reports into events on our clock.

use std::collections::HashMap;
use std::sync::Arc;

use scrutineer_protocol::{self as protocol, Channel, LOG_TOPIC, Report, Sample, is_minor_log};

use super::poller::Poller;
use crate::model::observation::{Agent, Endpoint, Graph, GraphTopic};
use crate::model::{Body, Observation, RawMessage, Sender, Topic};
use crate::source::live::queue::EventQueue;

/// The most that two crystals differ by, for an agent on another computer.
const MAX_DRIFT: f64 = 2e-4;
/// An agent of protocol 1 passes on this name for a DDS application that has no node.
const NO_NODE: &str = "_CREATED_BY_BARE_DDS_APP_";

pub struct Receiver {
    feed: EventQueue,
    /// Known once the agent has joined the network.
    pub pid: Option<u32>,
    /// How to replace the agent, if it is outdated.
    pub upgrade: Option<String>,
    offset: ClockOffset,
    /// With the time of each one's last message.
    channels: HashMap<u32, (Arc<Topic>, f64)>,
}

/// Our clock minus the agent's. Delay only ever adds to the difference, so the smallest seen is the truest.
struct ClockOffset {
    seconds: f64,
    at_s: f64,
}

impl ClockOffset {
    fn update(&mut self, theirs_s: f64, ours_s: f64) {
        self.seconds = (ours_s - theirs_s).min(self.seconds + MAX_DRIFT * (ours_s - self.at_s));
        self.at_s = ours_s;
    }
}

impl Receiver {
    pub fn new(feed: EventQueue) -> Self {
        Self {
            feed,
            pid: None,
            upgrade: None,
            offset: ClockOffset { seconds: f64::INFINITY, at_s: 0.0 },
            channels: HashMap::new(),
        }
    }

    pub fn take(&mut self, report: Report, poller: &mut Poller) {
        match report {
            Report::Hello { distro, domain_id, pid } => {
                self.pid = Some(pid);
                self.feed.observe(Observation::Agent(Agent::Connected { distro, domain_id }));
                if let Some(upgrade) = self.upgrade.clone() {
                    self.feed.observe(Observation::AgentOutdated { upgrade });
                }
            }
            Report::Heartbeat { now_s } => self.offset.update(now_s, self.feed.now_s()),
            Report::Graph(graph) => {
                poller.follow(&graph, self.feed.now_s());
                self.feed.observe(Observation::Graph(observed(graph)));
            }
            Report::Channel(Channel { id, topic, type_name, definition, latched }) => {
                self.channels
                    .insert(id, (Arc::new(Topic { name: topic, type_name, definition, latched }), 0.0));
            }
            Report::Sample(Sample { channel, received_s, wall_s, size, sender, cdr }) => {
                let Some((topic, last_s)) = self.channels.get_mut(&channel) else { return };
                // An agent of protocol 1 passes on every line.
                if is_minor_log(&topic.name, &topic.type_name, &cdr) {
                    return;
                }
                let sender =
                    sender.map(|protocol::Sender { id, sequence, age_ms }| Sender { id, sequence, age_ms });
                *last_s = (received_s + self.offset.seconds).min(self.feed.now_s()).max(*last_s);
                let message = RawMessage { topic: topic.clone(), wall_s, cdr, size: size as usize, sender };
                self.feed.push(*last_s, Body::Message(message));
            }
            Report::Dropped { topic, .. } if topic == LOG_TOPIC && self.upgrade.is_some() => {}
            Report::Dropped { topic, count } => {
                self.feed.observe(Observation::Dropped { source: topic, count })
            }
            Report::Failed { topic, reason } => {
                self.feed.observe(Observation::Agent(Agent::TopicFailed { topic, reason }))
            }
            Report::ResponseDefinition { type_name, definition } => poller.define(type_name, &definition),
            Report::Response { id, cdr } => poller.conclude(id, Ok(cdr)),
            Report::CallFailed { id, failure } => poller.conclude(id, Err(failure)),
        }
    }
}

fn observed(graph: protocol::Graph) -> Graph {
    let endpoint =
        |protocol::Endpoint { node, type_name, reliable, transient_local, deadline_s, id, process }| {
            Endpoint {
                node: if node.contains(NO_NODE) { String::new() } else { node },
                type_name,
                reliable,
                transient_local,
                deadline_s,
                id,
                process,
            }
        };
    let topic = |topic: protocol::Topic| GraphTopic {
        name: topic.name,
        publishers: topic.publishers.into_iter().map(endpoint).collect(),
        subscribers: topic.subscribers.into_iter().map(endpoint).collect(),
    };
    Graph { nodes: graph.nodes, topics: graph.topics.into_iter().map(topic).collect() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_delayed_batch_does_not_move_the_offset_but_drift_does() {
        let mut offset = ClockOffset { seconds: f64::INFINITY, at_s: 0.0 };
        offset.update(0.0, 5.03);
        offset.update(1.0, 6.0);
        offset.update(2.0, 7.8);
        assert!((offset.seconds - 5.0).abs() < 1e-3);
        (3..=1000).for_each(|second| offset.update(f64::from(second), 5.0 + f64::from(second) * 1.0001));
        assert!((offset.seconds - 5.1).abs() < 1e-3);
    }
}
