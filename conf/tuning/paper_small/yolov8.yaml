views: plain
