//! Line icons on a 24 by 24 grid, for the macro `ui::icon`.

/// The icon's SVG path data. Each tone has an icon of the same name. An unknown name gets the `info` icon.
pub fn icon(name: &str) -> &'static str {
    match name {
        "good" => "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18M8 12.5l3 3 5-6",
        "warn" => "M12 3.5 2.5 20h19zM12 10v4M12 17v.01",
        "bad" => "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18M9 9l6 6M15 9l-6 6",
        "chart" => "M4 4v16h16M9 16v-4M14 16V7M19 16v-6",
        "clock" => "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18M12 7v5l3 2",
        "file" => "M14 3H6v18h13V8zM14 3v5h5",
        "globe" => "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18M3 12h18M12 3c-5 5-5 13 0 18 5-5 5-13 0-18",
        "outward" => "M7 17 17 7M9 7h8v8",
        "plug" => "M9 3v5M15 3v5M6 8h12v3a6 6 0 0 1-12 0zM12 17v4",
        "plus" => "M12 5v14M5 12h14",
        "search" => "M11 4a7 7 0 1 0 0 14 7 7 0 0 0 0-14M16 16l4.5 4.5",
        "send" => "M21 3 3 10l8 3 3 8zM11 13 21 3",
        "upload" => "M12 15V4M7 9l5-5 5 5M4 15v5h16v-5",
        _ => "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18M12 11v5M12 8v.01",
    }
}
