//! Who sends each topic: a second publisher, a launch that runs twice, and a node that keeps restarting.

mod interleaved;
mod turns;
mod twins;

pub use interleaved::Tracks;

use super::{Context, Input, Monitor};
use crate::diagnosis::{Finding, Findings};
use crate::formats::message;
use crate::model::observation::{Agent, Endpoint, Graph};
use crate::model::{Body, Kind, Observation, Stage, Subject};
use crate::profile::{ExpectedTopic, Profile, Signal};
use crate::signal::Decoder;
use interleaved::Interleaved;
use turns::Turns;
use twins::Twins;

/// A publisher that is this young, among older ones, may have just been restarted.
const YOUNG_S: f64 = 10.0;
const OLDER_BY_S: f64 = 3.0;
/// A second message may be on its way, and the graph may not show its sender yet.
const NAMING_S: f64 = 0.3;

struct Watched {
    subject: Subject,
    /// Its node, or else the topic itself.
    owner: Subject,

    turns: Turns,
    /// For where messages do not tell their sender.
    interleaved: Interleaved,
}

pub struct Senders {
    watched: Vec<Watched>,
    /// By channel: its place in `watched`.
    places: Vec<Option<usize>>,
    twins: Twins,
    /// The one in which ROS runs, and its uptime at the last look.
    container: Option<(String, f64)>,
}

/// The profile names its node, or reads it as one sensor.
fn has_one_sender(profile: &Profile, topic: &ExpectedTopic) -> bool {
    let is_command = profile.command.as_ref().is_some_and(|command| command.topic == topic.name);
    let is_mixed = topic.shared || is_command || topic.type_name.as_deref() == Some(message::TF);
    !is_mixed && (topic.node.is_some() || has_role(profile, &topic.name))
}

fn has_role(profile: &Profile, topic: &str) -> bool {
    let localization = &profile.localization;
    let sensors =
        profile.imu.iter().map(|imu| &imu.topic).chain(profile.lidar.iter().map(|lidar| &lidar.topic));
    let wheels = profile.wheels.each.iter().map(|wheel| &wheel.signal).flat_map(Signal::topics);
    let named = sensors.chain(&localization.odometry).chain(&localization.filtered).map(String::as_str);
    named.chain(wheels).any(|name| name == topic)
}

impl Senders {
    pub fn new(profile: &Profile, decoder: &mut Decoder) -> Self {
        let container = profile.ros.as_ref().and_then(|ros| Some((ros.container.clone()?, 0.0)));
        let mut senders =
            Self { watched: Vec::new(), places: Vec::new(), twins: Twins::new(profile), container };
        for topic in profile.topics().iter().filter(|topic| has_one_sender(profile, topic)) {
            let Some(rate_hz) = topic.rate_hz else { continue };
            let channel = decoder.topic_channel(&topic.name);
            senders.places.resize(senders.places.len().max(channel + 1), None);
            senders.places[channel] = Some(senders.watched.len());
            senders.watched.push(Watched {
                subject: topic.name.as_str().into(),
                owner: topic.node.as_deref().map_or(topic.name.as_str().into(), Subject::node),
                turns: Turns::new(rate_hz, super::topic_timeout_s(topic, rate_hz)),
                interleaved: Interleaved::new(rate_hz, has_role(profile, &topic.name)),
            });
        }
        senders
    }

    /// When the container starts again, that is no restart of each node. Docker's monitor judges it.
    fn note_uptime(&mut self, name: &str, uptime_s: f64) {
        let Some((_, last_s)) = self.container.as_mut().filter(|(own, _)| own == name) else { return };
        if uptime_s < std::mem::replace(last_s, uptime_s) {
            self.watched.iter_mut().for_each(|topic| topic.turns.forget());
        }
    }
}

impl Monitor for Senders {
    fn observe(&mut self, input: &Input) {
        let at_s = input.event.at_s;
        let place = input.decoded.channel.and_then(|channel| *self.places.get(channel)?);
        match (&input.event.body, place) {
            (Body::Message(raw), Some(place)) => {
                let topic = &mut self.watched[place];
                match raw.sender {
                    Some(sender) => topic.turns.hear(at_s, sender),
                    None => topic.interleaved.hear(at_s, input.decoded),
                }
            }
            _ => match input.observation() {
                Some(Observation::Graph(graph)) => self.twins.read(at_s, graph),
                Some(Observation::Container { name, container }) => {
                    self.note_uptime(name, container.uptime_s)
                }
                Some(Observation::Agent(Agent::Connected { .. })) => self.twins.restart(at_s),
                _ => {}
            },
        }
    }

    fn assess(&mut self, context: &Context, findings: &mut Findings) {
        let now_s = context.now_s;
        let oldest_s = self.watched.iter().filter_map(|topic| topic.turns.born_s()).fold(now_s, f64::min);
        let mut ended = Vec::new();
        for topic in &self.watched {
            let is_late = |born_s: f64| born_s > oldest_s + OLDER_BY_S;
            if topic.turns.born_s().is_some_and(|born_s| is_late(born_s) && now_s - born_s < YOUNG_S) {
                // The ROS stage may be over before the first message tells the publisher's age.
                let (home, _) = context.fault_manager.topology().home_of(Kind::Silent, &topic.subject);
                findings.undecided(Stage::Ros, &topic.owner);
                findings.undecided(home, &topic.owner);
                findings.doubt_s = findings.doubt_s.max(YOUNG_S);
            }
            if let Some((count, span_s)) = topic.turns.restarts(now_s, is_late) {
                let message = format!("it keeps restarting: {count} times in {span_s:.0} s");
                findings.push(Finding::error(Kind::Restarting, &topic.owner, message));
            }
            findings.found.extend(topic.rivalry(context));
            let endpoint = |id| context.graph?.sender(topic.subject.as_str(), id);
            let (replaced, speaker) = topic.turns.replaced();
            let living = speaker.and_then(endpoint).and_then(|end| end.process);
            ended.extend(
                replaced.filter_map(|id| endpoint(id)?.process).filter(|&ended| Some(ended) != living),
            );
        }
        if context.graph.is_some() {
            self.twins.assess(now_s, &ended, findings);
        }
    }
}

impl Watched {
    fn rivalry(&self, context: &Context) -> Option<Finding> {
        let name = self.subject.as_str();
        let unknown = Endpoint::default();
        if let Some(ids) = self.turns.rivals(context.now_s) {
            let [a, b] =
                ids.map(|id| context.graph.and_then(|graph| graph.sender(name, id)).unwrap_or(&unknown));
            let is_one_node = a.process.is_some() && (a.process, &a.node) == (b.process, &b.node);
            let hold_s = if a.node.is_empty() || b.node.is_empty() { NAMING_S } else { 0.0 };
            return (!is_one_node).then(|| self.blame(a, b).after(hold_s));
        }
        let publishers = context.graph.map(|graph: &Graph| graph.publishers(name));
        let sign = self.interleaved.sign(context.now_s, publishers.is_some_and(|all| all.len() > 1))?;
        match publishers {
            Some([a, b, ..]) => Some(self.blame(a, b)),
            Some(_) => None,
            None => {
                let message = format!("two publishers seem to take turns: {sign}; who they are is unknown");
                Some(Finding::error(Kind::SecondPublisher, &self.subject, message))
            }
        }
    }

    fn blame(&self, a: &Endpoint, b: &Endpoint) -> Finding {
        if a.node == b.node && !a.node.is_empty() {
            let message =
                format!("it runs twice: {0} and a second {0} both publish {1}", a.name(), self.subject);
            return Finding::error(Kind::DuplicateNode, Subject::node(&a.node), message);
        }
        Finding::error(
            Kind::SecondPublisher,
            &self.subject,
            format!("{} and {} both publish it", a.name(), b.name()),
        )
    }
}
