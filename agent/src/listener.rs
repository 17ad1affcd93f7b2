//! Hears one topic, with the type and the QoS that the graph calls for.

use std::collections::HashMap;
use std::rc::Rc;

use scrutineer_protocol::{
    digest, is_minor_log, Channel, Report, Sample, Sender, Topic, LOG_TOPIC, MAX_FRAME_BYTES,
};

use crate::arrival::Delay;
use crate::clock::Clock;
use crate::definition;
use crate::host::Host;
use crate::rcl::{enlarge_receive_buffers, Delivery, Gid, Node, Subscription};

/// Only the digest or the head of these is reported.
const BULKY_TYPES: [&str; 8] = [
    "Image",
    "CompressedImage",
    "DisparityImage",
    "PointCloud",
    "PointCloud2",
    "OccupancyGrid",
    "Costmap",
    "MarkerArray",
];
/// These are reported whole for as long as they fit a frame.
const LONG_TYPES: [&str; 4] = ["LaserScan", "Path", "TFMessage", "DiagnosticArray"];
/// Any other message counts as bulky above this size.
const BULKY_BYTES: usize = 64 << 10;
/// Enough for a header with a long frame id, and an image's dimensions.
const HEAD_BYTES: usize = 256;
const CDR_HEADER_BYTES: usize = 4;
/// Outlasts a stall of 2.5 s at 100 Hz, and is within Fast DDS's default limit of 400.
const QUEUE_DEPTH: usize = 256;
const BULKY_QUEUE_DEPTH: usize = 10;
/// A transient-local topic that stays quiet this long is asked for its history. One that streams is
/// not, since its old messages would look like stamps that go backwards.
const LATCH_AFTER_S: f64 = 0.5;
/// A subscription that failed is tried again, as a workspace that is still building gains types.
const RETRY_S: f64 = 5.0;
/// How long the middleware may hold a message between stamping it and offering it.
const HANDOVER_S: f64 = 0.1;
/// Publishers come and go; past this many, their sequence numbers and delays are forgotten.
const MAX_PUBLISHERS: usize = 64;

pub struct Listener {
    id: u32,
    topic: String,
    type_name: Option<String>,
    delivery: Delivery,
    subscription: Option<Subscription>,
    retry_at_s: f64,
    reported_failure: Option<String>,
    /// Since when all its publishers have been transient-local without a message.
    quiet_since_s: Option<f64>,
    has_streamed: bool,
    /// The size of its largest message so far.
    largest: usize,
    earliest_s: f64,
    /// When it last began to take messages.
    looked_s: f64,
    sequences: HashMap<Gid, u64>,
    delays: HashMap<Gid, Delay>,
    dropped: u64,
    /// The middleware gives no receive times, as Cyclone DDS does not.
    pub is_unstamped: bool,
}

impl Listener {
    pub fn new(id: u32, topic: String, type_name: Option<String>) -> Self {
        Self {
            id,
            delivery: if topic.ends_with("/tf_static") || topic == LOG_TOPIC {
                Delivery::Latched
            } else {
                Delivery::Stream
            },
            topic,
            type_name,
            subscription: None,
            retry_at_s: 0.0,
            reported_failure: None,
            quiet_since_s: None,
            has_streamed: false,
            largest: 0,
            earliest_s: 0.0,
            looked_s: 0.0,
            sequences: HashMap::new(),
            delays: HashMap::new(),
            dropped: 0,
            is_unstamped: false,
        }
    }

    /// Subscribes, or subscribes anew if the graph calls for another type or QoS.
    pub fn follow(&mut self, node: &Rc<Node>, in_graph: Option<&Topic>, now_s: f64, host: &mut Host) {
        if let Some(topic) = in_graph {
            let delivery = self.delivery_for(topic, now_s);
            let other_type = self.other_type(topic);
            if other_type.is_some() || delivery != self.delivery {
                self.type_name = other_type.or(self.type_name.take());
                (self.delivery, self.subscription, self.retry_at_s) = (delivery, None, now_s);
            }
        }
        let is_published = in_graph.is_some_and(|topic| !topic.publishers.is_empty());
        let Some(type_name) = self.type_name.clone().filter(|_| self.subscription.is_none()) else { return };
        if now_s < self.retry_at_s && (self.reported_failure.is_some() || !is_published) {
            return;
        }
        self.retry_at_s = now_s + RETRY_S;
        if self.is_bulky() {
            enlarge_receive_buffers();
        }
        let depth = if self.is_bulky() { BULKY_QUEUE_DEPTH } else { QUEUE_DEPTH };
        match Subscription::new(node, &self.topic, &type_name, self.delivery, depth) {
            Ok(subscription) => {
                (self.subscription, self.reported_failure, self.earliest_s) =
                    (Some(subscription), None, now_s);
                self.sequences.clear();
                host.report(&Report::Channel(Channel {
                    id: self.id,
                    topic: self.topic.clone(),
                    definition: definition::find(&type_name),
                    type_name,
                    latched: self.delivery == Delivery::Latched,
                }));
            }
            // A type that is not installed matters only once somebody publishes it.
            Err(reason) if is_published => self.fail(reason, host),
            Err(_) => {}
        }
    }

    /// The publishers decide the type. Before there is one, the subscribers foretell it.
    fn other_type(&self, topic: &Topic) -> Option<String> {
        let unknown = self.type_name.is_none() && topic.publishers.is_empty();
        let endpoints = if unknown { &topic.subscribers } else { &topic.publishers };
        let agrees = endpoints.iter().any(|endpoint| Some(&endpoint.type_name) == self.type_name.as_ref());
        endpoints.first().filter(|_| !agrees).map(|endpoint| endpoint.type_name.clone())
    }

    fn delivery_for(&mut self, topic: &Topic, now_s: f64) -> Delivery {
        let latching = topic.publishers.iter().filter(|p| p.reliable && p.transient_local).count();
        if topic.publishers.is_empty() || self.topic == LOG_TOPIC {
            (self.quiet_since_s, self.has_streamed) = (None, false);
            return self.delivery;
        }
        let is_latched = if self.topic.ends_with("/tf_static") {
            latching > 0
        } else if latching < topic.publishers.len() || self.has_streamed {
            self.quiet_since_s = None;
            false
        } else {
            self.delivery == Delivery::Latched
                || now_s - *self.quiet_since_s.get_or_insert(now_s) > LATCH_AFTER_S
        };
        if is_latched {
            Delivery::Latched
        } else if self.is_bulky() && topic.publishers.iter().all(|publisher| publisher.reliable) {
            Delivery::Reliable
        } else {
            Delivery::Stream
        }
    }

    fn is_bulky(&self) -> bool {
        let is_among = |names| self.type_name.as_ref().is_some_and(|name| is_one_of(name, names));
        is_among(&BULKY_TYPES) || (self.largest > BULKY_BYTES && !is_among(&LONG_TYPES))
    }

    /// Moves the messages that wait into `samples`, but for those of `own_publishers`.
    pub fn take(&mut self, clock: Clock, own_publishers: &[Gid], samples: &mut Vec<Sample>, host: &mut Host) {
        let (Some(subscription), Some(type_name)) = (&mut self.subscription, &self.type_name) else { return };
        let began_s = clock.now_s();
        for _ in 0..QUEUE_DEPTH {
            let taken = match subscription.take() {
                Ok(Some(taken)) if own_publishers.contains(&taken.publisher) => continue,
                Ok(Some(taken)) if is_minor_log(&self.topic, type_name, taken.cdr) => continue,
                // No publisher can send this, so it is the subscription that is broken.
                Ok(Some(taken)) if taken.cdr.len() < CDR_HEADER_BYTES => {
                    (self.subscription, self.retry_at_s) = (None, began_s);
                    self.dropped += 1;
                    return;
                }
                Ok(Some(taken)) => taken,
                Ok(None) => break,
                Err(reason) => return self.fail(reason, host),
            };
            self.has_streamed = self.delivery != Delivery::Latched;
            self.largest = self.largest.max(taken.cdr.len());
            self.is_unstamped = taken.wall_s.is_none();
            // The log has gaps by design.
            let sequence = taken.sequence.filter(|_| self.topic != LOG_TOPIC);
            if let Some(sequence) = sequence {
                let previous = self.sequences.insert(taken.publisher, sequence);
                self.dropped += previous.map_or(0, |previous| sequence.saturating_sub(previous + 1));
            }
            if host.is_congested() {
                self.dropped += 1;
                continue;
            }
            let (received_s, wall_s) = match taken.wall_s {
                Some(stamp_s) => clock.arrival(stamp_s, self.earliest_s),
                None => {
                    let (delay, since_s) =
                        (self.delays.entry(taken.publisher).or_default(), self.looked_s.max(self.earliest_s));
                    let received_s = delay.arrival_s(taken.sent_s, since_s, clock.now_s());
                    (received_s, clock.wall_s(received_s))
                }
            };
            self.earliest_s = received_s;
            let cdr = digest::reduce(type_name, &mut &*taken.cdr)
                .unwrap_or_else(|| taken.cdr[..reported_bytes(type_name, taken.cdr.len())].to_vec());
            let age_ms = taken.age_s.map(|age_s| (age_s * 1e3) as u64);
            let sender = taken.publisher.id().map(|id| Sender { id, sequence, age_ms });
            samples.push(Sample {
                channel: self.id,
                received_s,
                wall_s,
                size: taken.cdr.len() as u32,
                sender,
                cdr,
            });
        }
        self.earliest_s = self.earliest_s.max(began_s - HANDOVER_S);
        self.looked_s = began_s;
        if self.sequences.len().max(self.delays.len()) > MAX_PUBLISHERS {
            self.delays.clear();
            self.sequences.clear();
        }
        if self.dropped > 0 && !host.is_congested() {
            host.report(&Report::Dropped {
                topic: self.topic.clone(),
                count: std::mem::take(&mut self.dropped),
            });
        }
    }

    fn fail(&mut self, reason: String, host: &mut Host) {
        if self.reported_failure.as_ref() != Some(&reason) {
            host.report(&Report::Failed { topic: self.topic.clone(), reason: reason.clone() });
            self.reported_failure = Some(reason);
        }
    }
}

fn is_one_of(type_name: &str, names: &[&str]) -> bool {
    type_name.rsplit('/').next().is_some_and(|name| names.contains(&name))
}

fn reported_bytes(type_name: &str, size: usize) -> usize {
    let whole_up_to = match type_name {
        _ if is_one_of(type_name, &BULKY_TYPES) => HEAD_BYTES,
        _ if is_one_of(type_name, &LONG_TYPES) => MAX_FRAME_BYTES - HEAD_BYTES,
        _ => BULKY_BYTES,
    };
    if size <= whole_up_to {
        size
    } else {
        HEAD_BYTES
    }
}
