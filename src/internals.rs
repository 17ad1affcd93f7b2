//! What this package's own tests and benchmarks reach into. None of it is an interface: any release may change it.

pub mod dash {
    pub use crate::dash::{App, Look, draw, feed, screen};
}

pub mod diagnosis {
    pub use crate::model::{Fault, Kind, Severity};
}

pub mod engine {
    pub use crate::engine::{Engine, LastSweep, Mode, Settings, StopState};
    pub mod replay {
        pub use crate::replay::*;
    }
}

pub mod localize {
    pub use crate::localize::{Calibration, Quantity, Reference, Sensor, ekf, gnss, statistics};
    pub use crate::offline::trajectory::{self, Trajectory};
    pub use crate::offline::{calibrate, eval};

    pub mod lidar {
        pub use crate::localize::lidar::*;
        pub use crate::localize::lidar::{
            Constraint as Hold, Extrinsics as Rig, LiftDetector as Aloft, OfflineSlam as Survey,
            PoseHistory as Trail,
        };
        pub use crate::offline::map::*;
    }

    pub mod method {
        pub use crate::localize::method::*;
        pub use crate::offline::method::*;
    }

    pub mod motion {
        pub use crate::localize::motion::{MotionStep as Step, *};
    }

    pub mod recorded {
        pub use crate::localize::ekf::MEASURED_POSE_TOPIC;
        pub use crate::localize::{FaultIntervals, FaultIntervals as Doubts};
        pub use crate::offline::recorded::*;
    }
}

pub mod monitor {
    pub use crate::monitor::{InLine, Matcher, StartupTimeouts, StartupTimeouts as Patience};
}

pub mod probe {
    pub mod compose {
        pub use crate::source::probe::compose::{Build, Inputs, Service};
    }

    pub mod network {
        pub use crate::source::probe::network::default_routes;
    }

    pub mod ros {
        pub use crate::source::probe::ros::read;
    }
}

pub mod profile {
    pub use crate::model::Stage;
    pub use crate::profile::{BUILT_IN, CommandType, Container, Profile, load, parse};
}

pub mod report {
    pub use crate::model::report::{Condition, Report, Status};
    pub use crate::report::{history, json, junit, legacy, style, text, timeline};

    pub mod html {
        pub use crate::offline::eval::page::evaluation_page;
        pub use crate::report::html::*;
    }
}

pub mod signal {
    pub use crate::formats::{dbc, definition, message, service};
    pub use crate::signal::reading;
}

pub mod sim {
    pub use crate::source::sim::{
        Driver, Imperfections, Injection, Manoeuvre, Scenario, Sim, SimFault, profile, trial,
    };
}

pub mod source {
    pub use crate::model::{
        Action, Body, Event, Frame, FrameKind, Observation, Publication, RawMessage, Sender, Topic, Vehicle,
        observation,
    };
    pub use crate::source::{live, recording};
}

pub mod text {
    pub use crate::formats::text::{
        Lines, MAX_LINE_BYTES, Table, Tally, decode, nearest, number, printable, read,
    };
}

pub mod watch {
    pub use crate::report::telemetry;
    pub use crate::watch::{
        Entry, LogEvent, LogEvent as Happening, Memory, Options, Snapshot, State, Watchdog, socket,
    };
}

pub mod learn {
    pub use crate::learn::{Purpose, Survey, draft, render};
}
