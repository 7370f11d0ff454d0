# A cluster, for the Dask operator. Put in the name of your own image.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: pdes
spec:
  scheduler:
    spec:
      securityContext: &pod-security
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      automountServiceAccountToken: false
      volumes: &volumes
        - {name: tmp, emptyDir: {}}
      containers:
        - name: scheduler
          image: &image dactor-pdes:latest
          imagePullPolicy: IfNotPresent
          securityContext: &container-security
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts: &mounts
            - {name: tmp, mountPath: /tmp}
          args: [dask, scheduler]
          ports:
            - {name: tcp-comm, containerPort: 8786}
            - {name: http-dashboard, containerPort: 8787}
          readinessProbe:
            httpGet: {path: /health, port: http-dashboard}
            periodSeconds: 2
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: pdes
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard}
  worker:
    replicas: 4
    spec:
      securityContext: *pod-security
      automountServiceAccountToken: false
      volumes: *volumes
      containers:
        - name: worker
          image: *image
          imagePullPolicy: IfNotPresent
          securityContext: *container-security
          volumeMounts: *mounts
          # Left to itself, Dask would divide the pod's memory by the node's cores.
          args: [dask, worker, --name=$(DASK_WORKER_NAME), --nthreads=1, --memory-limit=$(MEMORY)]
          env:
            - {name: MEMORY, valueFrom: {resourceFieldRef: {resource: limits.memory}}}
            - {name: NODE_NAME, valueFrom: {fieldRef: {fieldPath: spec.nodeName}}}
          # All processors wait for the slowest, so each needs a whole core.
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
