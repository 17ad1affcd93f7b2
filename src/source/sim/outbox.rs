//! Carries frames and messages from the simulated parts to scrutineer, with the delays and losses of the real thing.

use std::collections::HashMap;
use std::sync::Arc;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use serde::Serialize;

use crate::formats::message;
use crate::model::event::Sender;
use crate::model::{Body, Event, Frame, Observation, RawMessage, Topic};
use crate::profile::Profile;

/// The ids of a topic's usual publisher, and of one that should not be there.
pub const USUAL_SENDER: u64 = 0;
pub const SECOND_SENDER: u64 = 1;

const LOSS: f64 = 0.0005;
const LATENCY_S: std::ops::Range<f64> = 0.0005..0.003;

pub struct Outbox {
    random: ChaCha8Rng,
    start_wall_s: f64,
    pub clock_error_s: f64,
    pub nodes_are_up: bool,
    pub agent_is_up: bool,
    pub link_is_up: bool,
    /// Messages reach the agent.
    pub delivers: bool,
    /// Messages are held back until then.
    pub stalled_until_s: f64,
    topics: HashMap<String, Arc<Topic>>,
    pending: Vec<Event>,
}

impl Outbox {
    pub fn new(profile: &Profile, seed: u64, start_wall_s: f64) -> Self {
        let listed =
            profile.topics().iter().filter_map(|topic| Some((&*topic.name, topic.type_name.as_deref()?)));
        let others = [
            ("/cmd_vel", message::TWIST),
            ("/camera_cmd_vel", message::TWIST),
            ("/joystick_cmd_vel", message::TWIST),
            ("/tf_static", message::TF),
            ("/plan", message::PATH),
            ("/diagnostics", message::DIAGNOSTICS),
            ("/rosout", message::LOG),
        ];
        let topic = |(name, type_name): (&str, &str)| {
            let topic = Topic {
                name: name.into(),
                type_name: type_name.into(),
                definition: None,
                latched: name == "/tf_static",
            };
            (name.to_owned(), Arc::new(topic))
        };
        Self {
            random: ChaCha8Rng::seed_from_u64(seed),
            start_wall_s,
            clock_error_s: 0.0,
            nodes_are_up: false,
            agent_is_up: false,
            link_is_up: false,
            delivers: true,
            stalled_until_s: 0.0,
            topics: listed.chain(others).map(topic).collect(),
            pending: Vec::new(),
        }
    }

    pub fn wall_s(&self, at_s: f64) -> f64 {
        self.start_wall_s + self.clock_error_s + at_s
    }

    pub fn uniform(&mut self, range: std::ops::Range<f64>) -> f64 {
        self.random.random_range(range)
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.random.random_bool(probability)
    }

    pub fn noise(&mut self, deviation: f64) -> f64 {
        deviation * self.random.sample::<f64, _>(StandardNormal)
    }

    pub fn observe(&mut self, at_s: f64, observation: Observation) {
        self.pending.push(Event::observed(at_s, observation));
    }

    pub fn send(&mut self, at_s: f64, frame: Frame) {
        if self.link_is_up {
            self.pending.push(Event { at_s, body: Body::Frame(frame) });
        }
    }

    pub fn publish(&mut self, now_s: f64, name: &str, value: &impl Serialize) {
        self.publish_as(USUAL_SENDER, now_s, name, value);
    }

    pub fn publish_as(&mut self, sender: u64, now_s: f64, name: &str, value: &impl Serialize) {
        let is_heard = self.agent_is_up && self.nodes_are_up && self.delivers;
        let Some(topic) = self.topics.get(name).filter(|_| is_heard).cloned() else {
            return;
        };
        if topic.latched || !self.chance(LOSS) {
            let at_s = (now_s + self.uniform(LATENCY_S)).max(self.stalled_until_s);
            let sender = Some(Sender { id: sender, sequence: None, age_ms: None });
            let message =
                RawMessage { sender, ..RawMessage::whole(topic, self.wall_s(at_s), message::encode(value)) };
            self.pending.push(Event { at_s, body: Body::Message(message) });
        }
    }

    pub fn deliver(&mut self, until_s: f64, events: &mut Vec<Event>) {
        self.pending.sort_by(|a, b| a.at_s.total_cmp(&b.at_s));
        let due = self.pending.partition_point(|event| event.at_s <= until_s);
        events.extend(self.pending.drain(..due));
    }
}
