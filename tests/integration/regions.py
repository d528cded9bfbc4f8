"""A deployment whose sides have a topic for each region."""

from tests.integration.scattered import SIDES, ScatteredDeployment, by_java


class RegionalDeployment(ScatteredDeployment):
    """Its roles are such as `eu-predictions`. `counts` has each one's partitions."""

    def create_inputs(self, counts, regions):
        """Every topic is made, and the workers read those of `regions`."""
        self.counts = dict(counts)  # `grow` changes it
        for role, count in counts.items():
            self.cluster.create(self.topic(role), count)
        self.cluster.create(self.topic("updates"), 1)
        self.read_regions(*regions)
        self.partitions = max(sum(map(counts.get, self.roles(side))) for side in SIDES)

    def roles(self, side):
        return [f"{region}-{side}" for region in self.regions]

    def read_regions(self, *regions):
        self.regions = regions
        for side in SIDES:
            self.config[side]["topic"] = list(map(self.topic, self.roles(side)))

    def places(self):
        roles = [role for side in SIDES for role in sorted(self.roles(side))]
        return [(role, n) for role in roles for n in range(self.counts[role])]

    def spread(self, predictions, labels, regions=None):
        """A label need not be in its prediction's region."""
        sources, regions = {place: [] for place in self.places()}, regions or self.regions
        for side, records in zip(SIDES, (predictions, labels), strict=True):
            for number, record in enumerate(records):
                region = regions[by_java(f"{side}{number}", len(regions))]
                role = f"{region}-{side}"
                sources[role, by_java(str(number), self.counts[role])].append(record)
        return list(sources.values())

    def inputs(self):
        return [self.topic(role) for side in SIDES for role in self.roles(side)]

    def offsets(self):
        return [it for topic in self.inputs() for it in self.cluster.committed(self.group, topic)]

    def ends(self):
        return [end for topic in self.inputs() for end in self.cluster.ends(topic)]
