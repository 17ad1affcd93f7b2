//! Whether every periodic frame and topic keeps coming at its rate, and who is to blame when several stop together.

use std::collections::BTreeMap;

use super::feed::{Feed, Stream};
use super::pulse::{Pulse, judge, pulse};
use super::{Context, Input};
use crate::diagnosis::{Finding, Findings, Kind, Subject, Topology};
use crate::profile::{ExpectedFrame, ExpectedTopic, Profile, Stage};
use crate::signal::{ChannelId, Decoder};
use crate::source::observation::Link;
use crate::source::{Body, Observation};

/// The share of its usual rate below which a stream is slow.
const MIN_RATE_SHARE: f64 = 0.6;
/// A busy computer delays any message by about this much now and then.
const LEAST_TIMEOUT_S: f64 = 0.2;
/// ROS topics and frames over ssh can stall together and catch up. Beyond this, they are lost.
const STALL_LIMIT_S: f64 = 2.5;
/// The kernel stamps frames as they arrive, so a local bus never stalls.
const BUS_LIMIT_S: f64 = 0.35;

pub fn topic_timeout_s(topic: &ExpectedTopic, rate_hz: f64) -> f64 {
    let min_rate_hz = topic.min_rate_hz.unwrap_or(MIN_RATE_SHARE * rate_hz);
    topic.timeout_s.unwrap_or((2.5 / min_rate_hz).max(LEAST_TIMEOUT_S))
}

/// Two frames in a row may be lost.
pub fn frame_timeout_s(frame: &ExpectedFrame, period_ms: f64) -> f64 {
    frame.timeout_ms.map_or((3.5e-3 * period_ms).max(LEAST_TIMEOUT_S), |timeout_ms| timeout_ms / 1e3)
}

/// Topics that stop together when their node dies, or when the frame that they are decoded from does.
struct Group {
    subject: Subject,
    /// Into the ROS feed's streams, each with the channel of its frame.
    members: Vec<(usize, Option<ChannelId>)>,
}

pub struct Heartbeats {
    /// The ROS feed, then one for each bus.
    feeds: Vec<Feed>,
    /// By channel: its feed and its stream.
    places: Vec<Option<(usize, usize)>>,
    groups: Vec<Group>,
    hears_frames: bool,
}

impl Heartbeats {
    pub fn new(profile: &Profile, decoder: &mut Decoder, topology: &Topology) -> Self {
        let ros = Feed::new(Subject::TOPICS.into(), STALL_LIMIT_S);
        let mut heartbeats =
            Self { feeds: vec![ros], places: Vec::new(), groups: Vec::new(), hears_frames: false };
        let mut groups: BTreeMap<Subject, Vec<_>> = BTreeMap::new();
        for (topic, rate_hz) in profile.topics().iter().filter_map(|topic| Some((topic, topic.rate_hz?))) {
            let subject = Subject::from(&*topic.name);
            let stream = Stream {
                stage: topology.home_of(Kind::Silent, &subject).0,
                subject,
                sender: topic.node.clone(),
                rate_hz,
                min_rate_hz: topic.min_rate_hz.unwrap_or(MIN_RATE_SHARE * rate_hz),
                timeout_s: topic_timeout_s(topic, rate_hz),
                optional: topic.optional,
                of_required_node: topic.node.as_ref().is_some_and(|node| profile.requires_node(node)),
                last_s: None,
                pardoned_s: 0.0,
                excused_s: 0.0,
                cadence: Default::default(),
            };
            let index = heartbeats.add(0, decoder.topic_channel(&topic.name), stream);
            let bus = topic.from_frame.and_then(|id| decoder.bus_index(profile.bus_of_frame(id)?));
            let frame = bus.zip(topic.from_frame).map(|(bus, id)| decoder.frame_channel(bus, id));
            let frame_subject = frame.map(|frame| decoder.channels()[frame].subject.clone());
            for subject in topic.node.as_deref().map(Subject::node).into_iter().chain(frame_subject) {
                groups.entry(subject).or_default().push((index, frame));
            }
        }
        // Nodes first: a dead node explains the topics of all its frames.
        heartbeats.groups =
            groups.into_iter().rev().map(|(subject, members)| Group { subject, members }).collect();

        for (index, bus) in profile.buses.iter().enumerate() {
            heartbeats.feeds.push(Feed::new(Subject::of("link", &bus.interface), BUS_LIMIT_S));
            for (frame, period_ms) in bus.frames.iter().filter_map(|frame| Some((frame, frame.period_ms?))) {
                let stream = Stream {
                    subject: profile.frame_subject(frame.id, Some(&bus.interface)),
                    sender: frame.sender.as_ref().map(|sender| format!("the {sender}")),
                    stage: Stage::Ecu,
                    rate_hz: 1e3 / period_ms,
                    min_rate_hz: MIN_RATE_SHARE * 1e3 / period_ms,
                    timeout_s: frame_timeout_s(frame, period_ms),
                    optional: frame.optional,
                    of_required_node: !frame.nodes.is_empty(),
                    last_s: None,
                    pardoned_s: 0.0,
                    excused_s: 0.0,
                    cadence: Default::default(),
                };
                heartbeats.add(index + 1, decoder.frame_channel(index, frame.id), stream);
            }
        }
        heartbeats
    }

    fn add(&mut self, feed: usize, channel: ChannelId, stream: Stream) -> usize {
        let index = self.feeds[feed].streams.len();
        self.feeds[feed].streams.push(stream);
        self.places.resize(self.places.len().max(channel + 1), None);
        self.places[channel] = Some((feed, index));
        index
    }

    /// Says that CAN is being listened to, even if nothing comes.
    pub fn expect_frames(&mut self) {
        self.hears_frames = true;
    }

    pub fn hears_frames(&self) -> bool {
        self.hears_frames
    }

    /// Says which of a recording's two files has run out.
    pub fn note_ends(&mut self, bag_has_ended: bool, can_has_ended: bool) {
        self.feeds[0].has_ended = bag_has_ended;
        self.feeds[1..].iter_mut().for_each(|feed| feed.has_ended = can_has_ended);
    }

    /// A bag and its CAN log are seldom stopped together. One has merely ended if the other shows its senders alive.
    fn has_merely_ended(&self, index: usize, now_s: f64) -> bool {
        let (ros, buses) = (&self.feeds[0], &self.feeds[1..]);
        let is_gone =
            |feed: &Feed, stream: &Stream| stream.last_s.is_some() && feed.is_suspect(stream, now_s);
        self.feeds[index].has_ended
            && match index {
                0 => !buses.iter().any(|bus| {
                    bus.streams.iter().any(|stream| stream.of_required_node && is_gone(bus, stream))
                }),
                _ => !ros.streams.iter().any(|stream| {
                    stream.stage == Stage::Sensors
                        && stream.of_required_node
                        && ros.silence_s(stream, now_s).is_some_and(|silence_s| silence_s > stream.timeout_s)
                }),
            }
    }

    /// The usual rate of a channel, and its rate of late.
    pub fn rates_hz(&self, channel: ChannelId) -> Option<(f64, Option<f64>)> {
        let (feed, index) = (*self.places.get(channel)?)?;
        let stream = &self.feeds[feed].streams[index];
        Some((stream.rate_hz, stream.cadence.rate_hz()))
    }

    /// For how long a topic that was last heard at `last_s` has provably been silent: stalls of all topics do not count.
    pub fn topic_silence_s(&self, last_s: f64, now_s: f64) -> f64 {
        let ros = &self.feeds[0];
        let witnessed_s = if (ros.is_lost(now_s) && !ros.has_ended) || ros.streams.is_empty() {
            now_s
        } else {
            ros.last_s.unwrap_or(last_s)
        };
        witnessed_s - last_s.max(ros.listening_since_s).max(ros.long_stall.map_or(0.0, |(end_s, _)| end_s))
    }

    pub fn watches_topic(&self, name: &str) -> bool {
        self.feeds[0].streams.iter().any(|stream| stream.subject.as_str() == name)
    }

    pub fn observe(&mut self, input: &Input) {
        let at_s = input.event.at_s;
        let place = input.decoded.channel.and_then(|channel| *self.places.get(channel)?);
        match &input.event.body {
            Body::Message(_) => self.feeds[0].hear(at_s, place.map(|(_, stream)| stream)),
            Body::Frame(_) => {
                let Some((bus, _)) = input.decoded.channel.and_then(|channel| input.channels[channel].frame)
                else {
                    return;
                };
                self.hears_frames = true;
                self.feeds[bus + 1].hear(at_s, place.map(|(_, stream)| stream));
            }
            Body::Observation(observation) => match &**observation {
                Observation::Starved { .. } | Observation::Paused { .. } => {
                    self.feeds.iter_mut().for_each(|feed| feed.pardon_all(at_s));
                }
                Observation::Link { link: Link::Remote, .. } => {
                    self.feeds[1..].iter_mut().for_each(|feed| feed.limit_s = 1.0);
                }
                _ => {}
            },
        }
    }

    pub fn assess(&self, context: &Context, findings: &mut Findings) {
        let now_s = context.now_s;
        let ros_is_paused = self.feeds[0].pause_s(now_s).is_some() && !self.feeds[0].is_lost(now_s);
        let mut all_beat = true;
        for (index, feed) in self.feeds.iter().enumerate() {
            // When the topics pause too, it is the recorder or this computer that has stalled, not the bus.
            if index > 0 && ros_is_paused && feed.pause_s(now_s).is_some() {
                continue;
            }
            if (index > 0 && !self.hears_frames) || self.has_merely_ended(index, now_s) {
                continue;
            }
            let (mut watched, mut silent) = (0, 0);
            for stream in &feed.streams {
                let pulse = pulse(feed, stream, context);
                judge(stream, pulse, context, findings);
                watched += usize::from(pulse != Pulse::Unwatched);
                silent += usize::from(pulse == Pulse::Silent);
                all_beat &= matches!(pulse, Pulse::Beating | Pulse::Unwatched);
            }
            self.judge_feed(index, watched, silent, context, findings);
        }
        if !all_beat {
            self.judge_groups(context, findings);
        }
    }

    fn judge_feed(
        &self,
        index: usize,
        watched: usize,
        silent: usize,
        context: &Context,
        findings: &mut Findings,
    ) {
        let (feed, now_s) = (&self.feeds[index], context.now_s);
        // The computer's own frames keep coming when the cable to all the ECUs is out.
        let from_ecus = || feed.streams.iter().filter(|stream| !stream.of_required_node && !stream.optional);
        let ecus_are = |least: Pulse| {
            index > 0
                && from_ecus().count() > 1
                && from_ecus().all(|stream| pulse(feed, stream, context) >= least)
        };
        if ecus_are(Pulse::Silent) {
            let remedy =
                "Check the CAN cable at this computer, its terminators, and the ECUs' power.".to_owned();
            findings.push(
                Finding::error(Kind::Silent, &feed.subject, "no ECU can be heard").remedy(Some(remedy)),
            );
        } else if watched > 1 && (feed.is_lost(now_s) || (feed.last_s.is_none() && silent == watched)) {
            let what = if index == 0 { "no topic delivers anything" } else { "no frame can be heard" };
            findings.push(Finding::error(Kind::Silent, &feed.subject, what));
        } else if (watched > 1 && feed.pause_s(now_s).is_some()) || ecus_are(Pulse::Suspect) {
            findings.suspect(&feed.subject);
        }
        let ended = feed
            .long_stall
            .filter(|(end_s, _)| now_s - end_s < LEAST_TIMEOUT_S)
            .map(|(_, length_s)| length_s);
        let under_way = feed
            .pause_s(now_s)
            .filter(|&pause_s| feed.heard().any(|stream| pause_s > 2.0 * stream.timeout_s));
        if index == 0 && under_way.is_some() {
            // It may yet catch up, but until it does, nothing vouches for the sensors.
            findings.wait_for(Stage::Ros, &feed.subject);
        }
        if let Some(pause_s) = ended.or(under_way).filter(|_| index == 0 && !feed.is_lost(now_s)) {
            findings.push(Finding::warn(
                Kind::Stall,
                &feed.subject,
                format!("all topics paused for {pause_s:.2} s or more"),
            ));
        }
    }

    fn judge_groups(&self, context: &Context, findings: &mut Findings) {
        let ros = &self.feeds[0];
        let frame_is_gone = |frame: Option<ChannelId>| {
            let place = frame.filter(|_| self.hears_frames).and_then(|frame| *self.places.get(frame)?);
            place.is_some_and(|(feed, index)| {
                self.feeds[feed].is_suspect(&self.feeds[feed].streams[index], context.now_s)
            })
        };
        let mut blamed = Vec::new();
        for group in self.groups.iter().filter(|group| !(group.subject.is_frame() && self.hears_frames)) {
            let members = group
                .members
                .iter()
                .map(|&(index, frame)| (index, frame, pulse(ros, &ros.streams[index], context)));
            let members: Vec<_> = members.filter(|member| member.2 != Pulse::Unwatched).collect();
            let least = members.iter().map(|member| member.2).min();
            if members.len() < 2
                || least == Some(Pulse::Beating)
                || members.iter().all(|(index, frame, _)| frame_is_gone(*frame) || blamed.contains(index))
            {
                continue;
            }
            blamed.extend(members.iter().map(|member| member.0));
            if least == Some(Pulse::Suspect) {
                findings.suspect(&group.subject);
            } else if group.subject.is_frame() {
                findings.push(Finding::error(
                    Kind::Silent,
                    &group.subject,
                    "every topic decoded from it is silent",
                ));
            } else {
                let message = format!("all {} of its topics are silent", members.len());
                let remedy = "The node has died or hangs. Read its log, and launch it again.".to_owned();
                findings.push(Finding::error(Kind::Silent, &group.subject, message).remedy(Some(remedy)));
            }
        }
    }
}
