ARRANGEMENTS = {"tso_leader": 1}
