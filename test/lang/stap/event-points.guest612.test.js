require('./event-points').describeEventPoints();
